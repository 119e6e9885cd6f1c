// Keeps one part of the page fresh.

// After a slow answer it waits this many times as long, so that watching never loads a busy server.
const REST = 5;

/** Calls `load` every so many seconds while the page is visible, and passes on only its latest outcome. */
export class Poller {
  #turn = 0;
  #timer;

  constructor(seconds, load, onAnswer, onError) {
    Object.assign(this, { seconds, load, onAnswer, onError });
  }

  stop() {
    this.#turn += 1;
    clearTimeout(this.#timer);
  }

  /** Load now. An answer that is still on its way is dropped. */
  async restart() {
    this.stop();
    const turn = this.#turn;
    const started = performance.now();
    const [outcome] = await Promise.allSettled([this.load()]);
    if (turn !== this.#turn) return;
    this.#wait(Math.min(Math.max(1000 * this.seconds, REST * (performance.now() - started)), 30000));
    if (outcome.status === "fulfilled") this.onAnswer(outcome.value);
    else this.onError(outcome.reason);
  }

  #wait(milliseconds) {
    this.#timer = setTimeout(() => (document.hidden ? this.#wait(500) : this.restart()), milliseconds);
  }
}
