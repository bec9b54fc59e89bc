// The body of the one Bokeh CustomJS behind the linked maps. `parts` is made in widgets.py, and
// `cb_obj` is the model that changed, or the event.
const {cells, anchor, mapper, front, plots, titles, legends, scales, profiles} = parts
const {menu, mode, reset, copy, save, status, hint, live} = parts

const FAR = 0.75 // the share of cells that the distance scale spans; the rest look equally far
const [DOT, SMALLEST_DOT, LARGEST_DOT] = [0.72, 1.6, 7] // of the mean room per cell; then pixels
const names = cells.data.name
const choice = Number(menu.value)
const showsDistance = profiles != null && choice == scales.length - 1

function paint(values, {palette, low, high, on_top}) {
  mapper.setv({palette, low, high})
  front.indices = [...on_top]
  for (const layer of plots.flatMap((plot) => plot.renderers)) {
    if (layer.name == "on top") layer.visible = on_top.length > 0 // even empty, it takes its time
  }
  cells.data.shown = values
  cells.change.emit()
}

function mark(cell) {
  const place = (column) => [column, cell == null ? [] : [cells.data[column][cell]]]
  anchor.data = Object.fromEntries(Object.keys(anchor.data).map(place))
}

function recolor() {
  legends.forEach((legend, place) => (legend.visible = place == choice))
  titles.forEach((title, place) => (title.text = scales[choice].headings[place]))
  mark(null)
  if (showsDistance) {
    cells.selected.indices = []
    paint(new Float32Array(names.length).fill(1), {...scales[choice], low: 0, high: 1})
  } else {
    paint(cells.data[`c${choice}`], scales[choice])
  }
  describeSelection()
}

function nearestCell(panel, x, y) {
  const [xs, ys] = [cells.data[`x${panel}`], cells.data[`y${panel}`]]
  let [nearest, least] = [null, Infinity]
  for (let cell = 0; cell < names.length; cell++) {
    const gap = (xs[cell] - x) ** 2 + (ys[cell] - y) ** 2
    if (gap < least && profiles.known[cell]) [nearest, least] = [cell, gap]
  }
  return nearest
}

function distancesFrom(origin) {
  const {levels, steps, known} = profiles
  const width = steps.length
  return Float32Array.from(known, (isKnown, cell) => {
    let sum = 0
    for (let k = 0; k < width; k++) {
      sum += ((levels[cell * width + k] - levels[origin * width + k]) * steps[k]) ** 2
    }
    return isKnown ? Math.sqrt(sum) : NaN
  })
}

function showDistances({origin, x, y}) {
  const cell = nearestCell(plots.indexOf(origin), x, y)
  if (cell == null) return
  const distances = distancesFrom(cell)
  const sorted = distances.filter((distance) => distance > 0).sort()
  const [low, high] = [sorted[0] ?? 0, sorted[Math.floor(FAR * sorted.length)] ?? 1]
  const on_top = [...names.keys()].filter((other) => distances[other] < (low + high) / 2)
  paint(distances, {...scales[choice], low, high: high > low ? high : 2 * low, on_top})
  mark(cell)
  status.text = `Distance from ${names[cell]}`
}

function cellsOf(groups) {
  const codes = cells.data[`c${choice}`]
  return [...names.keys()].filter((cell) => groups.includes(codes[cell]))
}

// A click picks one group, and with Shift one more. A second click drops it.
function pickGroups(legend) {
  if (legend.picked == null) {
    // Bokeh's event does not say which keys were held.
    window.addEventListener("click", (event) => (legend.adds = event.shiftKey), {capture: true})
  } else if (legend.active.length > legend.picked.length && !legend.adds) {
    legend.active = legend.active.filter((group) => !legend.picked.includes(group))
  }
  legend.picked = legend.active
  cells.selected.indices = cellsOf(legend.active)
}

function describeSelection() {
  const count = cells.selected.indices.length
  const idle = showsDistance ? "Click a cell in any map." : hint
  const [some, all] = [count, names.length].map((n) => n.toLocaleString("en"))
  status.text = count > 0 ? `${some} of ${all} cells selected` : idle
  copy.disabled = save.disabled = count == 0
  for (const legend of legends.filter((legend) => legend.active?.length > 0)) {
    const picked = legend == legends[choice] ? cellsOf(legend.active) : null
    if (String(picked) != String(cells.selected.indices)) release(legend)
  }
}

// Let go of a legend's buttons once something else has made the selection.
function release(legend) {
  legend.picked = []
  legend.active = []
}

// Tell live.js of the selection, and of the groups or the lasso behind it.
function report(cause = {groups: {coloring: choice, codes: legends[choice].active ?? []}}) {
  if (live) parent.postMessage({cells: [...cells.selected.indices], ...cause}, "*")
}

function reportLasso({origin, geometry, final}) {
  if (final) report({lasso: {panel: plots.indexOf(origin), x: [...geometry.x], y: [...geometry.y]}})
}

// The selected names, which a spreadsheet does not take for formulas.
function selectedNames() {
  const chosen = [...cells.selected.indices].sort((a, b) => a - b).map((cell) => names[cell])
  return chosen.map((name) => (/^[=+\-@\t\r]/.test(name) ? `'${name}` : name))
}

// The newer clipboard API is closed to a notebook that is served over plain HTTP.
function copyNames() {
  const rows = selectedNames().map((name) => quoted(name, /["\t\r\n]/))
  function fill(event) {
    event.clipboardData.setData("text/plain", rows.join("\n"))
    event.preventDefault()
    status.text = `Copied ${rows.length.toLocaleString("en")} names`
  }
  status.text = "This browser does not allow copying. Save the names instead."
  document.addEventListener("copy", fill)
  document.execCommand("copy")
  document.removeEventListener("copy", fill)
}

function saveNames() {
  const rows = selectedNames().map((name) => quoted(name, /[",\r\n]/))
  const link = document.createElement("a")
  link.href = URL.createObjectURL(new Blob([rows.join("\n"), "\n"], {type: "text/csv"}))
  link.download = "selected_cells.csv"
  link.click()
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000)
}

function quoted(text, special) {
  return special.test(text) ? `"${text.replaceAll('"', '""')}"` : text
}

function switchTools() {
  for (const plot of plots) {
    const [lasso, pan, zoom] = plot.toolbar.tools
    ;(mode.active == 0 ? lasso : pan).active = true
    zoom.active = mode.active == 1
  }
}

// Let the cells cover a like share of a map of any size, and stay visible.
function resizeDots(plot) {
  const room = plot.inner_width / Math.sqrt(names.length)
  const size = Math.min(Math.max(DOT * room, SMALLEST_DOT), LARGEST_DOT)
  for (const dots of plot.renderers.filter((renderer) => renderer.data_source == cells)) {
    for (const glyph of [dots.glyph, dots.selection_glyph, dots.nonselection_glyph]) glyph.size = size
  }
}

function startAgain() {
  cells.selected.indices = []
  plots.forEach((plot) => plot.reset.emit())
  recolor()
}

if (cb_obj == menu) recolor()
else if (plots.includes(cb_obj)) resizeDots(cb_obj)
else if (cb_obj == mode) switchTools()
else if (cb_obj == cells.selected) {
  describeSelection()
  report()
} else if (legends.includes(cb_obj)) {
  if (String(cb_obj.active) != String(cb_obj.picked)) pickGroups(cb_obj)
} else if (cb_obj.origin == save) saveNames()
else if (cb_obj.origin == copy) copyNames()
else if (cb_obj.origin == reset) startAgain()
else if (cb_obj.geometry) reportLasso(cb_obj)
else if (showsDistance) showDistances(cb_obj)
