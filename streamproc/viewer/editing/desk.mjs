// The browser's half of the editing controls. It draws what sheet.py sends, as text, and names things only by their ids.

const NEW_EVENT = "new"
const PATIENCE_MS = 10000  // For the row that an edit has made. Another analyst may have undone it.

const option = (value, label) => element("option", label, {value})

/** What both elements share: the state, and the edits that are under way. */
class Desk {
  state = null
  elements = new Set()
  listed = {table: "", ids: new Set(), current: "", isBehind: false}  // The rows that are selected in the list.
  saving = 0
  turn = Promise.resolve()
  choosing = 0  // Requests that will open another row.
  due = ""  // The id of the row that an edit has made, until it is shown.
  waiting = []  // For the row that is being opened.
  isAdding = false
  outcome = null
  dismissed = new Set()

  constructor(channel) {
    const receive = () => channel.state && this.receive(JSON.parse(channel.state))
    this.server = new Server(channel, () => this.draw(), Infinity)
    channel.properties.state.change.connect(receive)
    document.addEventListener("rows-selected", ({detail}) => {
      if (detail.current != this.listed.current && detail.current != this.outcome?.opens) this.leave(detail.isBehind)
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
    if (state.has_selection && !this.state?.has_selection) this.leave(true)
    if (!state.is_stale && [state.pick?.id, state.event?.id].includes(this.due)) this.due = ""
    this.state = state
    this.draw()
  }

  /** What was said of one choice would mislead under the next. A refusal stays until the next edit. */
  leave(isAsked) {
    if (!this.outcome?.isRefusal) this.outcome = null
    if (!isAsked) return
    this.due = ""
    this.answerWaiting(null)
  }

  get isSaving() {
    return this.saving > 0
  }

  /** Whether the state is still that of the row before the chosen one. */
  get isBehind() {
    return Boolean(this.state.is_stale || this.listed.isBehind || this.choosing || this.due)
  }

  /** A promise of the state of the row that is now chosen, or of null if the analyst leaves it before that comes. */
  subject() {
    return this.isBehind ? new Promise(resolve => this.waiting.push(resolve)) : Promise.resolve(this.state)
  }

  answerWaiting(state) {
    for (const resolve of this.waiting.splice(0)) resolve(state)
  }

  draw() {
    if (!this.state) return
    if (!this.isBehind) this.answerWaiting(this.state)
    for (const each of this.elements) each.draw(this.state)
  }

  arm(isAdding) {
    this.isAdding = isAdding
    this.draw()
  }

  undo() {
    if (this.state?.undo || this.outcome?.isEdit || this.isSaving) this.edit("undo", {})
  }

  async open(id) {
    this.leave(true)
    this.choosing++
    this.draw()
    await this.server.ask("open", {id}).catch(() => {})
    this.choosing--
    this.draw()
  }

  refuse(text, beside = "") {
    this.outcome = {text, isRefusal: true, beside}
    this.draw()
  }

  /** Ask for an edit. A refusal is shown in the bar, and also in the box `beside` the control that was used. */
  edit(action, details, beside = "") {
    const {output, seen} = this.state, analyst = localStorage.getItem("analyst") ?? ""
    const choosing = Number(["add", "make"].includes(action) || "opens" in details)
    if (!this.saving++) this.outcome = null
    this.choosing += choosing
    this.draw()
    this.turn = this.turn.then(async () => {
      try {
        const {text, opens} = await this.server.ask(action, {output, seen, analyst, ...details})
        if (!this.outcome?.isRefusal) this.outcome = {text, opens, isEdit: action != "undo"}
        if (opens && opens != this.state.pick?.id) this.expect(opens)
      } catch ({message}) {
        if (choosing) this.answerWaiting(null)
        this.refuse(`${message == NO_SERVER ? "Perhaps not" : "Not"} saved. ${message}`, beside)
      }
      this.saving--
      this.choosing -= choosing
      this.draw()
    })
  }

  expect(id) {
    this.due = id
    setTimeout(() => {
      if (this.due != id) return
      this.due = ""
      this.answerWaiting(null)
      this.draw()
    }, PATIENCE_MS)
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

  /** A box or a menu whose change is an edit of what was chosen when the analyst went into it.
   *
   * If that row is still being read, the box starts empty, and is given `valueOf` its state unless they have typed.
   */
  changed(name, action, valueOf) {
    const control = this.parts[name], {desk} = this
    let subject = null
    control.addEventListener("focus", async () => {
      subject = desk.subject()
      if (!(valueOf && desk.isBehind)) return
      control.value = control.dataset.value = ""
      const state = await subject
      if (!state?.pick || control.value || this.shadowRoot.activeElement != control) return
      control.value = control.dataset.value = valueOf(state)
      control.select()
    })
    control.addEventListener("keydown", ({key}) => {
      if (key != "Escape") return
      control.value = control.dataset.value
      control.blur()
    })
    control.addEventListener("blur", () => queueMicrotask(() => this.desk.draw()))
    control.addEventListener("change", async () => {
      const chosen = subject ?? desk.subject(), {value} = control
      subject = null
      if (value == control.dataset.value) return
      control.dataset.value = value
      const state = await chosen
      if (state && (state.pick || !valueOf)) action(value, state)
      else desk.refuse(`Not saved. The pick that "${value}" was meant for did not open. Choose it again.`)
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
    const typed = action => (text, {pick, seen, output}) => desk.edit(action, {picks: [pick.id], text, seen, output})
    this.changed("onset", typed("move"), ({pick}) => pick.onset)
    this.changed("phase", typed("name"), ({pick}) => pick.name)
    this.changed("event", (event, {pick, seen}) => {
      const picks = this.several ? [...desk.listed.ids] : [pick.id]
      event == NEW_EVENT ? desk.edit("make", {picks, seen}) : desk.edit("assign", {picks, event, seen})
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
    for (const name of ["giving", "add", "add_to_event", "undo"]) parts[name].inert = desk.isBehind || desk.isSaving
    // The boxes stay open, or the R of Rg would reach the list and reject the row.
    parts.one.setAttribute("aria-busy", desk.isBehind)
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
    this.changed("depth", (text, {event, seen}) => edit("depth", {event: event.id, text, seen}))
    this.changed("merge", (other, {event, seen}) => edit("merge", {event: event.id, other, seen}))
    this.clicked("take", () => {  // The page stays on the event, though the chosen pick may leave it.
      const {pick, event} = desk.state, opens = this.ticked.has(pick?.id) ? {opens: event.id} : {}
      edit("assign", {picks: [...this.ticked], event: "", ...opens})
    })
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
    parts.shown.inert = parts.lines.inert = desk.isBehind || desk.isSaving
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
    this.say("gained", event.gained)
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
