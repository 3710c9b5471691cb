import { text } from './payloads.js';

export const UNBOUNDED = 0x7fffffff;

/** A subscriber that gathers a call's replies, renewing credit and cancelling as the command says. */
export class Collector {
  subscription;
  #items = [];

  constructor({ credit = UNBOUNDED, take }) {
    this.credit = credit;
    this.take = take;
    this.done = new Promise((resolve, reject) => {
      this.onComplete = () => resolve(this.#items);
      this.onError = reject;
    });
  }

  onNext(payload, last) {
    const count = this.#items.push(text(payload));
    if (last) {
      this.onComplete();
    } else if (count === this.take) {
      this.subscription.cancel();
      this.onComplete();
    } else if (count % this.credit === 0) {
      this.subscription.request(this.credit);
    }
  }
}
