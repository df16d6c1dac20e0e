/** Equal to the version in package.json and in the chart. A test holds them together. */
export const VERSION = '0.1.0';
