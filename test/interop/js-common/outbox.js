/** Sends what is put into it, as credit allows. */
export class Outbox {
  onCancel = () => {};
  #queue = [];
  #credit = 0;
  #subscriber;
  #finish;

  put(payload) {
    this.#queue.push(payload);
    this.#flush();
  }

  end(error) {
    this.#finish = (subscriber) => (error ? subscriber.onError(error) : subscriber.onComplete());
    this.#flush();
  }

  sendTo(subscriber) {
    this.#subscriber = subscriber;
    this.#flush();
  }

  request(n) {
    this.#credit += n;
    this.#flush();
  }

  cancel() {
    this.#subscriber = undefined;
    this.onCancel();
  }

  #flush() {
    while (this.#subscriber && this.#queue.length > 0 && this.#credit > 0) {
      this.#credit--;
      this.#subscriber.onNext(this.#queue.shift(), false);
    }
    const subscriber = this.#subscriber;
    if (subscriber && this.#finish && this.#queue.length === 0) {
      this.#subscriber = undefined;
      this.#finish(subscriber);
    }
  }
}
