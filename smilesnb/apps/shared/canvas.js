// The script of a Canvas (_canvas.py), which draws its panels.
//
// Python sends `data.templates`, Bokeh documents as JSON, and `data.numbers`, which for each panel names its
// template and holds its title, height, axis limits and data (see _canvas_templates.py). Each panel becomes a Bokeh
// document of its own, with no link back to Python. A "slot" is one place in the grid, with what is drawn there:
//   el          its element
//   template    the name of the template that it was built from
//   doc, plot   its Bokeh document, and the figure in that
//   views, view Bokeh's views of the document, and the view of the figure
//   numbers     the entry of `data.numbers` that it shows
//   wrappedFor  what its title and legends were last wrapped for
//   extraHeight the pixels that their further lines take
//   inViewport, building, settingRange   flags
//
// Panel provides `data`, `model`, `view`, `state` (kept between runs), and the elements `grid` and `save`.

const DARK_COLOURS = {  // what replaces each colour of the figures in a dark theme
  "white": "#16181C", "#22262B": "#E6E8EB", "#3C424A": "#C9CDD3", "#ECEEF1": "#2C3036",
  "#B9C0C9": "#5A626D", "#0072B2": "#58AEEA", "#D55E00": "#F58433",
  // The atlas: no estimate, the labels of the map's tiles, and its classes of R from the lowest to the highest
  "#E9EBEF": "#444A53", "#000000": "#FFFFFF",
  "#4393C3": "#2674B8", "#92C5DE": "#265581", "#D1E5F0": "#24394F",
  "#FDDBC7": "#4F322A", "#F4A582": "#7A3D2E", "#E5795F": "#A53F2F", "#D1493F": "#D23B2E",
}
const DARK_BACKGROUND = [0x16, 0x18, 0x1C]  // the red, green and blue of what replaces white
const NARROW_PX = 480  // A panel narrower than this gets a smaller title.
const LEGEND_GAP_PX = 12  // between the columns of a legend
// Bokeh has one gap for a legend's rows and its columns, and never breaks a label.
const LEGEND_CSS = `.bk-grid { gap: 2px ${LEGEND_GAP_PX}px !important }
  .bk-label { max-width: calc(100cqw - 110px); white-space: normal }`
const IDLE_MS = 700  // without new numbers, after which panels outside the viewport are updated too

state.stop?.()
const slots = []
const slotsOfApp = (model.document.smilesnbSlots ??= new Set())  // of every canvas, to link their date axes
let theme
let frameRequest
let idleTimer

// ---- The theme, which page_theme.js sets

function currentTheme() {
  const style = getComputedStyle(view.el)
  return {dark: style.colorScheme == "dark", scale: Number(style.getPropertyValue("--scale") || 1)}
}

// Heights grow less than type does, so that two panels still fit a projected screen.
const scaledHeight = (height) => Math.round(height * (1 + 0.7 * (theme.scale - 1)))

// Turns a colour of a heat map's scale from light to dark, or from dark to light, and keeps its hue.
// White becomes the dark background, so the values that stand out are the same in both themes.
function invertLightness(colour) {
  if (!/^#[0-9a-f]{6}$/i.test(colour)) return colour
  const channels = [1, 3, 5].map((start) => parseInt(colour.slice(start, start + 2), 16))
  const lightness = 0.3 * channels[0] + 0.59 * channels[1] + 0.11 * channels[2]
  const inverted = channels.map((value, i) => {
    const grey = 255 - lightness * (1 - DARK_BACKGROUND[i] / 255)
    return Math.round(Math.min(Math.max(grey + value - lightness, 0), 255))
  })
  return `rgb(${inverted})`
}

// A reviver for JSON.parse, which adapts a template's sizes and colours to the theme.
function applyTheme(key, value) {
  if (typeof value == "string" && key.endsWith("font_size")) return `${parseFloat(value) * theme.scale}px`
  if (key == "line_width" && typeof value?.value == "number") value.value *= theme.scale
  if (key == "palette" && theme.dark) return value.map(invertLightness)
  const mayBeColour = typeof value == "string" && (key == "value" || key.endsWith("color"))
  return theme.dark && mayBeColour ? DARK_COLOURS[value] ?? value : value
}

function rebuildIfThemeChanged() {
  if (JSON.stringify(theme) == JSON.stringify(currentTheme())) return
  for (const slot of slots) slot.template = null
  state.draw()
}

// ---- Putting numbers into a figure

function bytesFromBase64(encoded) {
  const text = atob(encoded)
  const bytes = new Uint8Array(text.length)
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i)
  return bytes
}

// A column of text comes as a list, and a column of numbers as base 64.
const decodeColumn = (sent) => Array.isArray(sent) ? sent : new Float64Array(bytesFromBase64(sent).buffer)

const legends = (plot) => [...plot.above, ...plot.below].filter((part) => part.type == "Legend")

// Only what has changed is set, so the user's zoom outlasts new numbers.
function fill(slot, numbers) {
  const {plot, doc} = slot
  const previous = slot.numbers ?? {layers: {}}
  slot.numbers = numbers
  slot.el.ariaLabel = numbers.title
  setHeight(slot, numbers)
  if (!numbers.layers) return  // Its template is a complete figure.
  for (const [sourceId, sent] of Object.entries(numbers.layers)) {
    if (sent == previous.layers[sourceId]) continue
    const columns = Object.entries(JSON.parse(sent)).map(([name, values]) => [name, decodeColumn(values)])
    doc.get_model_by_id(sourceId).data = Object.fromEntries(columns)
  }
  slot.settingRange = true
  for (const axis of ["x", "y"]) {
    if (String(numbers[axis]) == String(previous[axis])) continue
    const [start, end] = numbers[axis]
    plot[`${axis}_range`].setv({start, end, reset_start: start, reset_end: end})
  }
  slot.settingRange = false
  if (numbers.title != previous.title) plot.title.text = numbers.title
  for (const item of legends(plot).flatMap((legend) => legend.items)) {
    item.visible = item.renderers.some((renderer) => renderer.data_source.get_length() > 0)
  }
  wrapText(slot)
}

// ---- Panels of the same dates, which pan and zoom together and line up

function linkedSlots(slot) {
  const sameDates = (other) => other.numbers.dated && String(other.numbers.x) == String(slot.numbers.x)
  return slot.numbers.dated ? [...slotsOfApp].filter((other) => other != slot && sameDates(other)) : []
}

function copyDateRange(from, to) {
  const {start, end} = from.plot.x_range
  to.settingRange = true
  to.plot.x_range.setv({start, end})
  to.settingRange = false
}

function linkDateAxis(slot) {
  const [firstLinked] = linkedSlots(slot)
  if (firstLinked) copyDateRange(firstLinked, slot)
  slotsOfApp.add(slot)
  slot.plot.x_range.change.connect(() => {
    if (slot.settingRange) return
    for (const other of linkedSlots(slot)) copyDateRange(slot, other)
  })
}

// The rectangle inside a figure's axes, in pixels. Bokeh's views are not public, so this may be undefined.
const plotArea = (slot) => slot.view?.frame?.bbox

// Widens the margins of linked panels until their plot areas line up.
function alignPlotAreas(slot) {
  const canAlign = (one) => plotArea(one) && one.view.bbox && one.el.clientWidth == slot.el.clientWidth
  const group = [slot, ...linkedSlots(slot)].filter(canAlign)
  const leftMargin = (one) => plotArea(one).left
  const rightMargin = (one) => one.view.bbox.width - plotArea(one).right
  const left = Math.max(...group.map(leftMargin))
  const right = Math.max(...group.map(rightMargin))
  for (const one of group) {
    if (leftMargin(one) < left - 1) one.plot.min_border_left = left
    if (rightMargin(one) < right - 1) one.plot.min_border_right = right
  }
}

// ---- Fitting titles and legends to a panel's width

const ruler = document.createElement("canvas").getContext("2d")

function textWidth(text, font) {
  ruler.font = font
  return ruler.measureText(text).width
}

// Breaks the title into lines of at most `room` pixels, and returns the height that this adds.
function wrapTitle(slot, room) {
  const {title} = slot.plot
  const size = (slot.view.bbox.width < NARROW_PX ? 12 : 14) * theme.scale
  const font = `${title.text_font_style} ${size}px ${title.text_font}`
  const lines = [""]
  for (const word of slot.numbers.title.match(/\s*\S{1,20}/g) ?? []) {  // A very long word may be broken too.
    if (textWidth(lines.at(-1) + word, font) <= room) lines.push(lines.pop() + word)
    else lines.push(word.trimStart())
  }
  // Until there is room for a new line it must hang down, because Bokeh never erases its top row of pixels.
  title.setv({text: lines.join("\n"), text_font_size: `${size}px`, vertical_align: "top"})
  return (lines.length - 1) * size * 1.2
}

// Gives a legend as many columns as fit in `room` pixels, and returns the height of its rows after the first.
function wrapLegend(legend, room) {
  const font = `${legend.label_text_font_size} ${legend.label_text_font}`
  const symbolWidth = legend.glyph_width + legend.label_standoff + LEGEND_GAP_PX
  const entryWidth = (item) => symbolWidth + Math.max(textWidth(item.label.value, font), legend.label_width)
  const widths = legend.items.filter((item) => item.visible).map(entryWidth)
  function totalWidth(columns) {
    const widest = Array(columns).fill(0)
    widths.forEach((width, i) => widest[i % columns] = Math.max(widest[i % columns], width))
    return widest.reduce((sum, width) => sum + width) - LEGEND_GAP_PX
  }
  let columns = Math.max(widths.length, 1)
  while (columns > 1 && totalWidth(columns) > room) columns -= 1
  legend.ncols = columns < widths.length ? columns : "auto"
  return Math.max(Math.ceil(widths.length / columns) - 1, 0) * (legend.label_height * theme.scale + 2)
}

// Wraps the title and the legends, which start above the left end of the plot area, and makes the panel
// taller by their further lines. It is called at every redraw, and measures only if something has changed.
function wrapText(slot) {
  if (!plotArea(slot) || !slot.view.bbox?.width) return
  const room = slot.view.bbox.width - plotArea(slot).left - 8
  const shownEntries = legends(slot.plot).map((legend) => legend.items.map((item) => item.visible))
  const wrappedFor = `${room} ${shownEntries} ${slot.numbers.title}`
  if (wrappedFor == slot.wrappedFor) return
  slot.wrappedFor = wrappedFor
  const titleShape = () => `${slot.extraHeight} ${slot.plot.title.text_font_size}`
  const oldShape = titleShape()
  slot.extraHeight = wrapTitle(slot, room)
  for (const legend of legends(slot.plot)) slot.extraHeight += wrapLegend(legend, room)
  setHeight(slot, slot.numbers)
  // Bokeh takes in a title's text a moment later, and does not make room for its lines by itself.
  if (slot.extraHeight || titleShape() != oldShape) requestAnimationFrame(() => slot.view?.invalidate_layout?.())
}

function setHeight(slot, numbers) {
  const height = scaledHeight(numbers.height) + Math.round(slot.extraHeight)
  slot.el.style.height = `${height}px`
  if (slot.numbers == numbers) slot.plot.height = height
}

// ---- Building and removing figures

function sendTapsToPython(slot) {
  slot.plot.on_event("tap", {
    execute({x, y, sx, sy}) {
      if (!data.listens || !slot.view) return
      const isInsideAxes = plotArea(slot)?.contains?.(sx, sy) ?? true
      if (isInsideAxes) data.tap = [slots.indexOf(slot), x, y, Date.now()]
    },
  })
}

async function build(slot, numbers) {
  const oldViews = slot.views
  Object.assign(slot, {template: numbers.template, building: true})
  const Document = model.document.constructor
  const doc = Document.from_json(JSON.parse(data.templates[numbers.template], applyTheme))
  const [plot] = doc.roots()
  Object.assign(slot, {doc, plot, numbers: null, view: null, wrappedFor: null})
  for (const legend of legends(plot)) legend.stylesheets = [LEGEND_CSS]
  fill(slot, numbers)
  linkDateAxis(slot)
  sendTapsToPython(slot)

  const container = document.createElement("div")
  container.style = "position: absolute; inset: 0"  // over the old figure, so that nothing blinks
  slot.el.append(container)
  slot.views = await Bokeh.embed.add_document_standalone(doc, container)
  oldViews?.clear?.()
  container.previousSibling?.remove()
  Object.assign(slot, {view: slot.views?.get_one?.(plot), building: false})
  const wasRemovedMeanwhile = !slots.includes(slot)
  if (wasRemovedMeanwhile) return slot.views?.clear?.()
  slot.view?.repainted?.connect(() => {
    if (!slot.view || !slot.el.clientWidth) return
    wrapText(slot)
    alignPlotAreas(slot)
  })
  wrapText(slot)
  state.draw()
}

// The slot stays marked as building, so it is not tried again. The app's text and tables are unaffected.
function showFailure(slot, error) {
  console.error(error)
  slot.el.textContent = "This figure could not be drawn. The installed version of Bokeh may be too new for smilesnb."
}

function addSlot() {
  const el = grid.appendChild(document.createElement("div"))
  Object.assign(el, {role: "figure", style: "position: relative"})
  viewportObserver.observe(el)
  slots.push({el, extraHeight: 0})
}

function removeSlot(slot) {
  viewportObserver.unobserve(slot.el)
  slotsOfApp.delete(slot)
  slot.views?.clear?.()
  slot.el.remove()
}

// ---- Deciding what to draw, and when

// Updates the panels in the viewport. With `offScreenToo` it also updates any other that has been built.
function draw(offScreenToo) {
  theme = currentTheme()
  const panels = Object.values(data.numbers)
  slots.splice(panels.length).forEach(removeSlot)
  panels.forEach((numbers, position) => {
    if (!slots[position]) addSlot()
    const slot = slots[position]
    setHeight(slot, numbers)
    const isReady = !slot.building && numbers.template in data.templates
    const isDue = slot.inViewport || (offScreenToo && slot.plot)
    if (!isReady || !isDue) return
    if (slot.template != numbers.template) build(slot, numbers).catch((error) => showFailure(slot, error))
    else if (slot.numbers != numbers) fill(slot, numbers)
  })
}

// Any number of updates from Python cost one draw in the browser's next frame.
state.draw = () => {
  clearTimeout(idleTimer)
  idleTimer = setTimeout(() => draw(true), IDLE_MS)
  frameRequest ??= requestAnimationFrame(() => {
    frameRequest = null
    draw(false)
  })
}

const viewportObserver = new IntersectionObserver((entries) => {
  for (const {target, isIntersecting} of entries) {
    const slot = slots.find((one) => one.el == target)
    if (slot) slot.inViewport = isIntersecting
  }
  state.draw()
})

state.stop = () => {
  removeEventListener("smilesnb-theme", rebuildIfThemeChanged)
  clearTimeout(idleTimer)
  cancelAnimationFrame(frameRequest)
  slots.splice(0).forEach(removeSlot)
  state.draw = () => {}
}

// ---- Saving for print: a click asks Python for the file, which comes back in `data.file`

save.hidden = !data.saves
save.onclick = ({target}) => {
  if (target.tagName != "BUTTON") return
  save.style.opacity = 0.4  // until the file comes
  data.requested_format = [target.textContent.toLowerCase(), Date.now()]
}

state.download = () => {
  const [name, content] = data.file
  if (!name) return
  const href = URL.createObjectURL(new Blob([bytesFromBase64(content)]))
  Object.assign(document.createElement("a"), {href, download: name}).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
  save.style.opacity = 1
  data.file = []
}

// ---- Start

addEventListener("smilesnb-theme", rebuildIfThemeChanged)
grid.style.gridTemplateColumns = data.columns > 1
  ? `repeat(auto-fit, minmax(min(100%, max(${560 / data.columns}px, ${90 / data.columns}%)), 1fr))`
  : "minmax(0, 1fr)"
draw(false)
