// Which cell the pointer means. The tooltip and a click both ask this, so they always agree.
// It is the nearest cell, except that the large dot of a selected cell hides the others under it.
function cellAt(cells, plot, x, y) {
  const {glyph, view} = plot.renderers.find((layer) => layer.name == "selected")
  const [xs, ys] = [cells.data[glyph.x.field], cells.data[glyph.y.field]]
  function nearest(candidates, within) {
    let [found, least] = [null, within ** 2]
    for (const cell of candidates) {
      const gap = (xs[cell] - x) ** 2 + (ys[cell] - y) ** 2
      if (gap < least) [found, least] = [cell, gap]
    }
    return found
  }
  const pixel = (plot.x_range.end - plot.x_range.start) / plot.inner_width
  const radius = (pixel * glyph.size.value) / 2
  return nearest(view.filter.indices, radius) ?? nearest(xs.keys(), Infinity)
}
