// Ten cars in JavaScript under `plql serve --http PORT`: node http_client.mjs SERVICE_FOLDER
// They drive the road's first 200 m, or all of a shorter one.
// The channel is made up: each beam has a steady level.
// Needs Node.js 18 or later.
import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";

const { http_url, token } = JSON.parse(readFileSync(`${process.argv[2]}/service.json`));
const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
const { start_m, end_m } = await (await fetch(`${http_url}/road`, { headers })).json();
const [STEP_S, SPEED_MPS, LENGTH_M, HANDOVER_STEPS] = [0.1, 7, Math.min(200, end_m - start_m), 5];

async function post(request) {
  const body = JSON.stringify({ request_id: randomUUID(), ...request });
  const send = () => fetch(`${http_url}/ticks`, { method: "POST", headers, body });
  const response = await send().catch(send); // with the same id, it is safe to send again
  if (!response.ok) throw new Error((await response.json()).errors.join("\n"));
  return (await response.json()).beams;
}

function levelOf({ station, beam }) {
  if (station === null) return 0;
  return [...(station + beam)].reduce((sum, letter) => (7 * sum + letter.codePointAt(0)) % 10, 0);
}

let step = 0;
for (let round = 1; round <= 3; round++) {
  const cars = [...Array(10).keys()].map((n) => ({ vehicle: `car ${n}`, station: null }));
  let [gbit, seconds] = [0, 0];
  for (let driven = 0.1; driven < LENGTH_M; driven += SPEED_MPS * STEP_S, step++) {
    const ticks = cars.map((car, n) => {
      const [level, direction] = [levelOf(car), n % 2];
      const data_gbit = step > car.offUntil ? level * STEP_S : 0;
      [gbit, seconds] = [gbit + data_gbit, seconds + STEP_S];
      const position_m = start_m + (direction ? LENGTH_M - driven : driven);
      const motion = { position_m, speed_mps: SPEED_MPS };
      return { vehicle: car.vehicle, time_s: step * STEP_S, ...motion, direction, level, data_gbit };
    });
    (await post({ ticks })).forEach(({ station, beam }, n) => {
      const car = cars[n];
      if (station !== car.station) car.offUntil = step + (car.station ? HANDOVER_STEPS : 0);
      Object.assign(car, { station, beam });
    });
  }
  await post({ leave: cars.map((car) => car.vehicle) });
  console.log(`round ${round}: ${(gbit / seconds).toFixed(2)} Gbit/s`);
}
