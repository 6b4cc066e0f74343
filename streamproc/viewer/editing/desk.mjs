// The browser's half of the editing controls. It draws what sheet.py sends, as text, and names things only by their ids.

const NEW_EVENT = "new"
const GRIP_PIXELS = 5, LEAST_DRAG_PIXELS = 3
/** The plots on which an onset can be dragged, each with the source of its marks. Their axes are in seconds. */
const HANDLES = {aligned: "onset handle", beams: "onset handle", section: "section picks"}

const model = name => Bokeh.documents[0].get_model_by_name(name)
const option = (value, label) => element("option", label, {value})

/** What both elements share: the state, and the one edit that is under way. */
class Desk {
  state = null
  elements = new Set()
  listed = {table: "", ids: new Set()}  // The rows that are selected in the list.
  seen = null  // How much of the history was on the screen when the analyst began to type or to drag.
  isSaving = false
  isAdding = false
  outcome = null
  dismissed = new Set()

  constructor(channel) {
    const receive = () => channel.state && this.receive(JSON.parse(channel.state))
    this.server = new Server(channel, () => this.draw(), Infinity)
    channel.properties.state.change.connect(receive)
    document.addEventListener("rows-selected", ({detail}) => {
      this.listed = detail
      this.draw()
    })
    document.addEventListener("keydown", event => {
      if (event.key == "Escape" && this.isAdding) this.arm(false)
      const isUndo = (event.ctrlKey || event.metaKey) && !event.shiftKey && event.key == "z"
      if (isUndo && !event.composedPath()[0].matches?.("input:not([type=checkbox]), textarea")) this.undo()
    })
    addEventListener("beforeunload", event => this.isSaving && event.preventDefault())
    new Dragging(this)
    receive()
  }

  receive(state) {
    // What was said of one choice would mislead under the next. A refusal stays until the next edit.
    if (state.is_stale && !this.outcome?.isRefusal && !this.isChoiceDue) this.outcome = null
    if (!state.is_stale && this.state?.is_stale) this.isChoiceDue = false
    this.state = state
    this.draw()
  }

  draw() {
    if (this.state) for (const each of this.elements) each.draw(this.state)
  }

  arm(isAdding) {
    this.isAdding = isAdding
    this.draw()
  }

  undo() {
    if (this.state?.undo) this.edit("undo", {key: this.state.undo})
  }

  open(id) {
    this.server.ask("open", {id}).catch(() => {})
  }

  /** Ask for an edit. A refusal is shown in the bar, and also in the box `beside` the control that was used. */
  async edit(action, details, beside = "") {
    const {output} = this.state, seen = this.seen ?? this.state.seen, analyst = localStorage.getItem("analyst") ?? ""
    this.seen = null
    if (this.isSaving) return
    Object.assign(this, {isSaving: true, outcome: null})
    this.draw()
    try {
      this.outcome = {text: await this.server.ask(action, {output, seen, analyst, ...details})}
      this.isChoiceDue = ["add", "make"].includes(action)
    } catch ({message}) {
      const isUnsure = message == NO_SERVER
      this.outcome = {text: `${isUnsure ? "Perhaps not" : "Not"} saved. ${message}`, isRefusal: true, beside}
    }
    this.isSaving = false
    this.draw()
  }
}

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
      desk.seen = seen
      if (!isSpan) return desk.edit("move", {picks: [grip.mark.id], microseconds: grip.mark.microseconds + 1e6 * shift(x)})
      desk.arm(false)
      desk.edit("add", {ends: [from, x].map(grip.seconds), level: grip.y, event: desk.state.event?.id ?? ""})
    })
  }
}

class DeskElement extends HTMLElement {
  static markup = ""
  static desk = null
  drawn = {}

  connectedCallback() {
    if (this.shadowRoot) return
    const root = this.attachShadow({mode: "open"})
    root.innerHTML = DeskElement.markup
    root.append(root.getElementById(this.localName).content)
    this.parts = Object.fromEntries([...root.querySelectorAll("[id]")].map(each => [each.id, each]))
    this.desk = DeskElement.desk ??= new Desk(Bokeh.documents[0].get_model_by_id(this.getAttribute("channel")))
    this.desk.elements.add(this)
    this.listen()
    this.desk.draw()
  }

  clicked(name, action) {
    this.parts[name].addEventListener("click", action)
  }

  /** A box or a menu whose change is an edit of what was shown when the analyst went into it. */
  changed(name, action) {
    const control = this.parts[name]
    let before = null
    control.addEventListener("focus", () => before = this.desk.state)
    control.addEventListener("keydown", ({key}) => {
      if (key != "Escape") return
      control.value = control.dataset.value
      control.blur()
    })
    control.addEventListener("blur", () => queueMicrotask(() => this.desk.draw()))
    control.addEventListener("change", () => {
      const state = before ?? this.desk.state, {value} = control
      before = null
      if (value == control.dataset.value) return
      this.desk.seen = state.seen
      control.dataset.value = value
      action(value, state)
      control.blur()
    })
  }

  /** Set a control, unless the analyst is in it or its edit is being saved. `choices` are a menu's. */
  fill(name, value, choices) {
    const control = this.parts[name]
    if (this.shadowRoot.activeElement == control || this.desk.isSaving) return
    if (choices) this.redraw(name, choices, () => choices.map(({id, label}) => option(id, label)))
    control.value = control.dataset.value = value
  }

  redraw(name, values, make) {
    if (this.drawn[name] == (this.drawn[name] = JSON.stringify(values))) return
    this.parts[name].replaceChildren(...make())
  }

  say(name, text) {
    Object.assign(this.parts[name], {textContent: text, hidden: !text})
  }
}

class EditBar extends DeskElement {
  listen() {
    const {desk} = this
    this.changed("onset", (text, {pick}) => desk.edit("move", {picks: [pick.id], text}))
    this.changed("phase", (text, {pick}) => desk.edit("name", {picks: [pick.id], text}))
    this.changed("event", (event, {pick}) => {
      const picks = this.several ? [...desk.listed.ids] : [pick.id]
      event == NEW_EVENT ? desk.edit("make", {picks}) : desk.edit("assign", {picks, event})
    })
    this.clicked("add", () => desk.state.draws_sections ? desk.arm(!desk.isAdding) : desk.edit("add", {}))
    this.clicked("add_to_event", () => desk.edit("add", {event: desk.state.event.id}))
    this.clicked("undo", () => desk.undo())
    this.clicked("notices", ({target}) => target.dataset.key && desk.dismissed.add(target.dataset.key) && desk.draw())
  }

  get several() {
    const {listed, state} = this.desk
    return listed.table == state.output && listed.ids.size > 1 ? listed.ids.size : 0
  }

  draw(state) {
    const {parts, desk, several} = this, {pick} = state, {outcome} = desk
    for (const name of ["one", "giving", "add", "add_to_event", "undo"]) parts[name].inert = state.is_stale || desk.isSaving
    parts.one.hidden = !pick || several > 0
    parts.giving.hidden = !pick || !state.has_events
    if (pick) {
      this.fill("onset", pick.onset)
      this.fill("phase", pick.name)
      parts.phase.placeholder = pick.phase
      this.redraw("phases", state.phases, () => state.phases.map(name => option(name, "")))
      parts.whose.textContent = several ? `${several.toLocaleString("en")} picks to` : "Event"
      const choices = [{id: "", label: "No event"}, ...state.events, {id: NEW_EVENT, label: "A new event"}]
      this.fill("event", several ? "?" : pick.event, several ? [{id: "?", label: "Choose…"}, ...choices] : choices)
    }
    parts.add.disabled = state.draws_sections ? !(pick || state.event) : !state.has_selection
    parts.add.title = state.draws_sections ? "Then drag across a trace" : "First drag across a time panel"
    parts.add.setAttribute("aria-pressed", desk.isAdding)
    parts.add_to_event.hidden = !(state.has_selection && state.event)
    parts.undo.disabled = !state.undo
    parts.undo.title = `Ctrl-Z. ${state.history.find(({key}) => key == state.undo)?.words ?? ""}`
    this.say("refusal", outcome?.isRefusal ? outcome.text : "")
    const notices = state.notices.filter(({key}) => !desk.dismissed.has(key))
    this.redraw("notices", notices, () => notices.map(({key, text}) => {
      const box = element("div", text, {class: "bad"})
      box.append(element("button", "Seen", {"data-key": key}))
      return box
    }))
    const saved = outcome && !outcome.isRefusal ? outcome.text : ""
    const asked = desk.isAdding && "Drag across a trace, from before the onset to after the peak. Esc gives up."
    this.say("told", desk.isSaving ? "Saving…" : asked || saved || state.event?.warning || pick?.account || "")
    parts.told.className = saved && !asked ? "saved" : ""
  }
}

class EventSheet extends DeskElement {
  ticked = new Set()

  listen() {
    const {desk} = this, edit = (action, details) => desk.edit(action, details, "sheet_refusal")
    this.changed("depth", (text, {event}) => edit("depth", {event: event.id, text}))
    this.changed("merge", (other, {event}) => edit("merge", {event: event.id, other}))
    this.clicked("take", () => edit("assign", {picks: [...this.ticked], event: ""}))
    this.clicked("split", () => edit("make", {picks: [...this.ticked]}))
    this.clicked("locate", () => edit("locate", {event: desk.state.event.id}))
    this.clicked("members", ({target}) => {
      const {id} = target.closest("tr").dataset
      if (!target.matches("input")) return target.cellIndex == 0 || desk.open(id)
      target.checked ? this.ticked.add(id) : this.ticked.delete(id)
      target.blur()
      desk.draw()
    })
    this.clicked("lines", ({target: {dataset: {can, key}}}) => can && desk.edit(can, {key}, "history_refusal"))
  }

  draw(state) {
    const {parts, desk} = this, {event, history} = state
    parts.shown.hidden = !event
    parts.shown.inert = parts.lines.inert = state.is_stale || desk.isSaving
    for (const name of ["sheet_refusal", "history_refusal"]) this.say(name, desk.outcome?.beside == name ? desk.outcome.text : "")
    if (event) this.drawEvent(state)
    parts.history.hidden = !history.length
    parts.count.textContent = `History: ${(history.length + state.older).toLocaleString("en")}`
      + (state.older ? `. The older ${state.older.toLocaleString("en")} are in reviews.jsonl.` : "")
    this.redraw("lines", history, () => history.map(({key, words, signature, state, can}) => {
      const line = element("li", `${words} (${signature}${state && `; ${state}`})`, {class: state ? "past" : ""})
      if (can) line.prepend(element("button", can == "undo" ? "Undo" : "Redo", {"data-key": key, "data-can": can}))
      return line
    }))
  }

  drawEvent({event, events, pick}) {
    const {parts} = this, {columns, rows} = event, others = events.filter(({id}) => id != event.id)
    if (event.id != this.eventId) this.ticked.clear()
    this.eventId = event.id
    this.ticked = new Set(rows.map(({id}) => id).filter(id => this.ticked.has(id)))
    parts.mode.textContent = `${event.mode}:`
    parts.origin.textContent = event.place
    this.say("automatic", event.automatic.map(text => `Automatic: ${text}`).join(" "))
    this.say("warning", event.warning)
    this.fill("depth", event.fixed_depth)
    this.fill("merge", "", [{id: "", label: "Merge with…"}, ...others])
    parts.merge.disabled = !others.length
    parts.take.disabled = parts.split.disabled = !this.ticked.size
    this.redraw("titles", columns, () => [element("th", ""), ...columns.map(({name, title}) => element("th", title, {"data-column": name}))])
    this.redraw("members", [columns, rows], () => rows.map(({id, cells, is_coda}) => {
      const line = element("tr", "", {"data-id": id, "class": is_coda ? "coda" : ""}), box = element("td", "")
      box.append(element("input", "", {"type": "checkbox", "aria-label": `Tick ${cells.slice(0, 2).join(" ")}`}))
      line.append(box, ...cells.map((text, at) => element("td", text, {"data-column": columns[at].name})))
      return line
    }))
    for (const line of parts.members.children) {
      line.setAttribute("aria-current", line.dataset.id == pick?.id)
      line.querySelector("input").checked = this.ticked.has(line.dataset.id)
    }
  }
}

export default ({markup}) => {
  DeskElement.markup = markup
  if (customElements.get("edit-bar")) return
  customElements.define("edit-bar", EditBar)
  customElements.define("event-sheet", EventSheet)
}
