// The body of the one Bokeh CustomJS behind the linked maps, after pointer.js. `parts` is made in
// widgets.py, and `cb_obj` is the model that changed, or the event.
const {cells, anchor, mapper, front, chosen, plots, titles, legends, scales, profiles} = parts
const {menu, mode, reset, copy, save, status, hint, pale, live} = parts

const FAR = 0.75 // the share of cells that the distance scale spans; the rest look equally far
const [DOT, SMALLEST_DOT, LARGEST_DOT] = [0.72, 1.6, 7] // of the mean room per cell; then pixels
const [SELECTED_DOT, LARGEST_SELECTED] = [0.25, 9] // of the room per selected cell; then pixels
const [OUTLINED_FROM, OUTLINE] = [5, 2.5] // pixels: smaller dots would take the outline's colour
const [INK, AMBER] = ["#1f2933", "#f08a00"] // outlines; among distances, a dark one would mean "near"
const POINTER_REACH = 14 // pixels across the square around a cell in which its tooltip can show
const [LASSO, MOVE, SCROLL] = [0, 1, 2] // the buttons of `mode`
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
  anchor.tags = cell == null ? [] : [cell]
  anchor.data = Object.fromEntries(Object.keys(anchor.data).map(place))
}

function recolor() {
  legends.forEach((legend, place) => (legend.visible = place == choice))
  titles.forEach((title, place) => (title.text = scales[choice].headings[place]))
  mark(null)
  if (showsDistance) {
    paint(new Float32Array(names.length).fill(1), {...scales[choice], low: 0, high: 1})
  } else {
    paint(cells.data[`c${choice}`], scales[choice])
  }
  emphasise()
  describeSelection()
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
  const cell = cellAt(cells, origin, x, y)
  if (cell == null) return
  if (!profiles.known[cell]) {
    recolor()
    status.text = `${names[cell]} is missing from the data, so it has no distances. Click another cell.`
    return
  }
  const distances = distancesFrom(cell)
  const sorted = distances.filter((distance) => distance > 0).sort()
  const [low, high] = [sorted[0] ?? 0, sorted[Math.floor(FAR * sorted.length)] ?? 1]
  const on_top = [...names.keys()].filter((other) => distances[other] < (low + high) / 2)
  paint(distances, {...scales[choice], low, high: high > low ? high : 2 * low, on_top})
  mark(cell)
  describeSelection()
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
  for (const plot of plots) [plot.x_range, plot.y_range].forEach((range) => range.reset()) // a zoom could hide them
  cells.selected.indices = cellsOf(legend.active)
}

function describeSelection() {
  const count = cells.selected.indices.length
  const [some, all] = [count, names.length].map((n) => n.toLocaleString("en"))
  const selection = count > 0 ? `${some} of ${all} cells selected` : ""
  if (showsDistance) {
    const [origin] = anchor.tags
    const distance = origin == null ? "Click a cell in any map." : `Distance from ${names[origin]}.`
    status.text = count > 0 ? `${distance} ${selection} (outlined in orange).` : distance
  } else {
    status.text = selection || (mode.active == LASSO ? hint : "To select cells, choose Lasso and draw around them.")
  }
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

// Bokeh leaves a swipe to the browser only while none of these tools is active.
function switchTools() {
  for (const plot of plots) {
    const [lasso, pan, zoom] = plot.toolbar.tools
    lasso.active = pan.active = false
    if (mode.active != SCROLL) (mode.active == LASSO ? lasso : pan).active = true
    zoom.active = mode.active == MOVE
  }
  describeSelection()
}

// On a touch screen, add a mode in which a swipe scrolls the page. A phone or a tablet starts in it.
function offerScrolling() {
  if (mode.labels.length > SCROLL || !matchMedia("(any-pointer: coarse)").matches) return
  mode.labels = [...mode.labels, "Scroll"]
  if (matchMedia("(pointer: coarse)").matches) mode.active = SCROLL
}

// The `chosen` cells get the larger dots. They are the selected ones, unless the report has left in
// `chosen.tags` this very selection and the part of it to emphasise.
function emphasise() {
  const [whole, part] = chosen.tags
  const isPart = part != null && !showsDistance && String(whole) == String(cells.selected.indices)
  chosen.indices = [...(isPart ? part : cells.selected.indices)]
  plots.forEach(styleDots)
}

// Let the cells cover a like share of a map of any size, and draw a small selection larger.
// Its outline is a larger dot in the layer below, so that a clump of cells keeps its colour.
function styleDots(plot) {
  const [all, outline, selected, onTop] = plot.renderers
  const count = chosen.indices.length
  const room = (count) => plot.inner_width / Math.sqrt(Math.max(count, 1))
  const clamp = (value, least, most) => Math.min(Math.max(value, least), most)
  const size = clamp(DOT * room(names.length), SMALLEST_DOT, LARGEST_DOT)
  const large = clamp(SELECTED_DOT * room(count), size, LARGEST_SELECTED)
  // Pale means "far" among distances, and "good" in a diagnostic, so there the other cells keep their colours.
  const isPaleTaken = showsDistance || scales[choice].is_diagnostic
  const others = (otherwise) => (isPaleTaken ? all.glyph.fill_color : {value: otherwise})
  all.glyph.setv({size: {value: size}, hit_dilation: POINTER_REACH / size})
  all.nonselection_glyph.setv({size: {value: size}, fill_color: others(pale)})
  onTop.glyph.size = {value: size}
  onTop.nonselection_glyph.setv({size: {value: size}, fill_color: others(null)})
  outline.glyph.setv({size: {value: large + OUTLINE}, fill_color: {value: showsDistance ? AMBER : INK}})
  selected.glyph.size = {value: large}
  selected.visible = count > 0
  outline.visible = count > 0 && (isPaleTaken || large >= OUTLINED_FROM)
}

function startAgain() {
  cells.selected.indices = []
  plots.forEach((plot) => plot.reset.emit())
  recolor()
}

if (cb_obj == menu) recolor()
else if (plots.includes(cb_obj)) {
  styleDots(cb_obj)
  offerScrolling()
} else if (cb_obj == mode) switchTools()
else if (cb_obj == cells.selected) {
  emphasise()
  describeSelection()
  report()
} else if (legends.includes(cb_obj)) {
  if (String(cb_obj.active) != String(cb_obj.picked)) pickGroups(cb_obj)
} else if (cb_obj.origin == save) saveNames()
else if (cb_obj.origin == copy) copyNames()
else if (cb_obj.origin == reset) startAgain()
else if (cb_obj.geometry) reportLasso(cb_obj)
else if (showsDistance) showDistances(cb_obj)
