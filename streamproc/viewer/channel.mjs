// What the custom elements share. channel.py puts this before the code of each.

const NO_SERVER = "The viewer's server does not answer. Start it if it has stopped, and load this page again."

function element(tag, text, attributes = {}) {
  const made = document.createElement(tag)
  made.textContent = text
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value)
  return made
}

/** Requests to the server. Each is a promise of what it found, which fails with a sentence for the analyst. */
class Server {
  #waiting = new Map()
  #asked = Date.now()  // Not from zero: a request that equals the last would not be sent.
  isLost = false

  constructor(channel, onLost, patienceMs) {
    Object.assign(this, {channel, patienceMs})
    channel.properties.answer.change.connect(() => {
      const {number, found, error} = JSON.parse(channel.answer), waiting = this.#waiting.get(number)
      error ? waiting?.reject(new Error(error)) : waiting?.resolve(found)
    })
    channel.document.on_event("connection_lost", () => {
      this.isLost = true
      for (const {reject} of this.#waiting.values()) reject(new Error(NO_SERVER))
      onLost()
    })
  }

  ask(action, details) {
    const number = ++this.#asked
    return new Promise((resolve, reject) => {
      if (this.isLost) return reject(new Error(NO_SERVER))
      this.#waiting.set(number, {resolve, reject})
      if (this.patienceMs < Infinity) setTimeout(() => reject(new Error(NO_SERVER)), this.patienceMs)
      this.channel.request = JSON.stringify({do: action, number, ...details})
    }).finally(() => this.#waiting.delete(number))
  }
}

