// The body of a HoverTool's filter, after pointer.js. Bokeh offers it each cell near the pointer in
// turn, with the same `x` and `y`, and it accepts only the one that a click there would take.
const {x, y, index} = cb_data.vars
const state = `${x} ${y} ${cells.selected.indices.length}`
if (cb_obj.pointed?.state != state) cb_obj.pointed = {state, cell: cellAt(cells, plot, x, y)}
return index == cb_obj.pointed.cell
