/** What one soak measured, and each way in which it missed. */
export interface Outcome {
  figures: Record<string, number | string>;
  misses: string[];
}

/** The names of the requirements that do not hold. */
export const unmet = (requirements: Record<string, boolean>) =>
  Object.keys(requirements).filter((name) => !requirements[name]);
