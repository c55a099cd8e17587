// The captures that several tests share.

import { Capture } from "./capture.js";
import { scratch } from "./enma.js";

export const SERVERS = ["192.0.2.1:80", "192.0.2.2:80", "192.0.2.3:80"];

/** Three servers, of which the second refuses connections from 40 s to 50 s. */
export function outage(seconds = 90) {
  const capture = new Capture();
  for (let step = 0; step < seconds * 10; step += 1) {
    SERVERS.forEach((server, place) => {
      const time = step / 10 + place / 100;
      if (place === 1 && time >= 40 && time < 50) capture.refusal(time, server);
      else
        capture.request(
          time,
          server,
          step % 5 ? { path: `/orders/${step}` } : { path: "/search", wait: 0.06 },
        );
    });
  }
  return capture.write(scratch(`outage-${seconds}.pcap`));
}
