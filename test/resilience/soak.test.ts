import { test } from '@jest/globals';
import { expectSmallSoak } from '../soak/small-soak.js';

test('a small soak loses no item, fails no call and leaks nothing', async () => {
  await expectSmallSoak(['cuts', 'restarts', 'churn']);
}, 120_000);
