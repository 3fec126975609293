// Styles Bokeh's widgets, and gives them the names for a screen reader that Bokeh leaves out. See page.js.
//
// This relies on Bokeh's views and class names, which are not public. If they change, a widget keeps Bokeh's
// own style and has no name, but still works.

const WIDGET_SELECTOR = ".bk-input-group, .bk-btn, .bk-input, input[type=checkbox]"

// Gives every widget under the Bokeh view `parent` the style sheet `sheet`, and a name.
function styleAndNameWidgets(parent, sheet) {
  if (parent.child_views?.length) {
    for (const child of parent.child_views) styleAndNameWidgets(child, sheet)
    return
  }
  const shadow = parent.shadow_el
  if (!shadow?.querySelector(WIDGET_SELECTOR)) return
  if (!shadow.adoptedStyleSheets.includes(sheet)) shadow.adoptedStyleSheets.push(sheet)
  nameSliderHandles(shadow, parent.model)
  nameCheckboxes(shadow, parent.model)
  nameInput(shadow, parent.model)
}

// A widget that has no visible title is named by its first tag.
function nameSliderHandles(shadow, widget) {
  const handles = shadow.querySelectorAll(".noUi-handle:not([aria-label])")
  handles.forEach((handle, position) => {
    const name = widget.title || widget.tags[0]
    if (handles.length > 1) {
      handle.ariaLabel = `${name}, ${["from", "to"][position]}`
    } else {
      handle.ariaLabel = name
      announceDisplayedValue(shadow, handle)
    }
  })
}

// A logarithmic slider's own value is an exponent, so a screen reader is given the displayed number.
function announceDisplayedValue(shadow, handle) {
  function update() {
    const displayed = shadow.querySelector(".bk-slider-value")?.textContent
    if (displayed && handle.ariaValueText != displayed) handle.ariaValueText = displayed
  }

  new MutationObserver(update).observe(shadow, {subtree: true, childList: true, attributeFilter: ["aria-valuenow"]})
  update()
}

function nameCheckboxes(shadow, widget) {
  for (const checkbox of shadow.querySelectorAll("input[type=checkbox]:not([aria-label], label > *)")) {
    checkbox.ariaLabel = [widget.label, ...widget.tags].join(" ")
    const caption = checkbox.nextElementSibling
    if (caption) caption.onclick = () => checkbox.click()
  }
}

function nameInput(shadow, widget) {
  const input = shadow.querySelector(".bk-input")
  if (input && !widget.title) input.ariaLabel = widget.tags[0]
  for (const button of shadow.querySelectorAll(".bk-spin-btn")) {
    button.ariaLabel = button.matches(".bk-spin-btn-up") ? "More" : "Less"
    button.tabIndex = -1
  }
}
