import { ApiError } from '../../../../common/api/error.js';
import { subscribeFields } from '../../pipeline/events/subscriber.js';
import { systemRoute } from '../route.js';

/** A WebSocket never comes here: the listener takes it to the event hub. */
export const eventRoutes = [
  systemRoute({
    pattern: 'events/subscribe/{event_type+}',
    summary: 'Stream the events of a type, in which `*` stands for any text, over a WebSocket.',
    fields: subscribeFields,
    handlers: {
      read() {
        throw new ApiError(426, 'events are delivered over a WebSocket');
      },
    },
  }),
];
