import { annotations } from './annotations.js';
import { api } from './api.js';
import { chartValues } from './chart-values.js';
import { commands } from './commands.js';
import { conditions } from './conditions.js';
import type { Page } from './markdown.js';
import { metrics } from './metrics.js';
import { resourceFields } from './resource-fields.js';
import { templateFunctions } from './template-functions.js';

export const REFERENCE = 'docs/reference';

export function generatedPages(): Page[] {
  return [
    resourceFields(),
    annotations(),
    chartValues(),
    commands(),
    metrics(),
    conditions(),
    templateFunctions(),
    ...api(),
  ];
}
