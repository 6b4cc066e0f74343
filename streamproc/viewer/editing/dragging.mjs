// Drags on the plots that ask for an edit. channel.py puts this before desk.mjs.

const GRIP_PIXELS = 5, LEAST_DRAG_PIXELS = 3
/** The plots on which an onset can be dragged, each with the source of its marks. Their axes are in seconds. */
const HANDLES = {aligned: "onset handle", beams: "onset handle", section: "section picks"}

const model = name => Bokeh.documents[0].get_model_by_name(name)

/** Dragging an onset, and in a record section the span of a new pick. Bokeh's own tools never see these drags. */
class Dragging {
  constructor(desk) {
    this.desk = desk
    document.addEventListener("pointerdown", event => this.begin(event), true)
    document.addEventListener("pointermove", event => event.buttons || this.hover(event), true)
  }

  /** The plot under the pointer, and the mark that is within reach there. */
  grip(event) {
    const path = event.composedPath()
    for (const [name, source] of Object.entries(HANDLES)) {
      const view = model(name) && Bokeh.index.find_one(model(name))
      if (!view || !path.includes(view.canvas_view.el)) continue
      const {left, top} = view.canvas_view.el.getBoundingClientRect(), {x_scale, y_scale, bbox} = view.frame
      const [sx, sy] = [event.clientX - left, event.clientY - top], y = y_scale.invert(sy), marks = model(source).data
      if (!bbox.contains(sx, sy)) return null
      const near = [...marks.id].map((id, at) => ({id, at, away: Math.abs(x_scale.compute(marks.x[at]) - sx)}))
        .filter(({at, away}) => away <= GRIP_PIXELS && (!marks.top || (marks.top[at] <= y && y <= marks.bottom[at])))
        .sort((one, other) => one.away - other.away)[0]
      const mark = near && {id: near.id, microseconds: marks.microseconds[near.at]}
      return {view, name, mark, y, seconds: clientX => x_scale.invert(clientX - left), top: top + bbox.top, height: bbox.height}
    }
    return null
  }

  hover(event) {
    const grip = this.grip(event), cursor = grip && this.desk.isAdding ? "crosshair" : grip?.mark ? "ew-resize" : ""
    if (cursor == (this.cursor ?? "")) return
    this.pointed?.remove()
    this.cursor = cursor
    if (!cursor) return
    grip.view.canvas_view.shadow_el.append(this.pointed = element("style", `* { cursor: ${cursor} !important }`))
  }

  begin(event) {
    const {desk} = this, grip = event.button == 0 && !desk.isSaving && desk.state && this.grip(event)
    const isSpan = grip && desk.isAdding && grip.name == "section"
    // A finger that lands on a mark means to scroll.
    if (!isSpan && !(grip?.mark && event.pointerType != "touch")) return
    event.stopPropagation()
    event.preventDefault()
    const from = event.clientX, seen = desk.state.seen, ended = new AbortController()
    const ghost = document.body.appendChild(element("div", "", {id: "dragged"}))
    const shift = x => {  // To the decimal that a pixel can tell.
      const step = 10 ** Math.floor(Math.log10(grip.seconds(from + 1) - grip.seconds(from)))
      return Number((Math.round((grip.seconds(x) - grip.seconds(from)) / step) * step).toFixed(6))
    }
    const follow = ({clientX: x}) => {
      ghost.textContent = isSpan ? "" : ` ${shift(x) > 0 ? "+" : ""}${shift(x)} s`
      ghost.style.cssText = `position: fixed; z-index: 9; pointer-events: none; white-space: pre; color: #b3261e;
        font: bold 12px system-ui; top: ${grip.top}px; height: ${grip.height}px; ` + (isSpan
        ? `left: ${Math.min(x, from)}px; width: ${Math.abs(x - from)}px; background: #1f5fa830`
        : `left: ${x}px; border-left: 2px dashed`)
    }
    const on = (kind, action) => document.addEventListener(kind, action, {capture: true, signal: ended.signal})
    ended.signal.addEventListener("abort", () => ghost.remove())
    on("pointermove", follow)
    on("pointercancel", () => ended.abort())
    on("keydown", ({key}) => key == "Escape" && ended.abort())
    on("pointerup", ({clientX: x}) => {
      ended.abort()
      if (Math.abs(x - from) < LEAST_DRAG_PIXELS) return !isSpan && grip.name == "section" && desk.open(grip.mark.id)
      if (!isSpan) {  // In a section, the bar must go to the pick that was dragged.
        const {id, microseconds} = grip.mark, opens = grip.name == "section" ? {opens: id} : {}
        return desk.edit("move", {picks: [id], microseconds: microseconds + 1e6 * shift(x), seen, ...opens})
      }
      desk.arm(false)
      desk.edit("add", {ends: [from, x].map(grip.seconds), level: grip.y, seen, event: desk.state.event?.id ?? ""})
    })
  }
}
