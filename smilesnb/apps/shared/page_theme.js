// Follows the host's dark or light theme, and enlarges the page for a projector. See page.js.

const PROJECTOR_SCALE = 1.5  // the factor on the size of type and lines
const THEME_ATTRIBUTES = ["data-jp-theme-light", "data-vscode-theme-kind", "theme"]  // JupyterLab, VS Code, Colab
const prefersDark = matchMedia("(prefers-color-scheme: dark)")

function hostIsDark() {
  const {jpThemeLight, vscodeThemeKind} = document.body.dataset
  const colabTheme = document.documentElement.getAttribute("theme")
  if (jpThemeLight) return jpThemeLight == "false"
  if (vscodeThemeKind) return !vscodeThemeKind.endsWith("light")
  if (colabTheme) return colabTheme == "dark"
  return prefersDark.matches
}

// A served app has the whole page to itself, so it sets what a notebook's host otherwise would.
function setUpServedPage(appElement) {
  document.documentElement.lang = "en"
  document.documentElement.style.background = "light-dark(white, #16181C)"
  appElement.role = "main"
  if (!document.querySelector("meta[name=viewport]")) {
    const content = "width=device-width, initial-scale=1"
    document.head.append(Object.assign(document.createElement("meta"), {name: "viewport", content}))
  }
}

// Keeps `color-scheme` and `--scale` on `element` up to date until `signal` aborts. The style sheets read
// both, and canvas.js redraws its figures on the event "smilesnb-theme".
function followTheme(element, projectorButton, signal) {
  function apply() {
    element.style.colorScheme = hostIsDark() ? "dark" : "light"
    element.style.setProperty("--scale", projectorButton.ariaPressed == "true" ? PROJECTOR_SCALE : 1)
    dispatchEvent(new Event("smilesnb-theme"))
  }

  const observer = new MutationObserver(apply)
  for (const host of [document.body, document.documentElement]) {
    observer.observe(host, {attributeFilter: THEME_ATTRIBUTES})
  }
  signal.addEventListener("abort", () => observer.disconnect())
  prefersDark.addEventListener("change", apply, {signal})
  projectorButton.onclick = () => {
    projectorButton.ariaPressed = projectorButton.ariaPressed != "true"
    apply()
  }
  apply()
}
