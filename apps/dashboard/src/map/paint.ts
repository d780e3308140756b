/** Draws a scene with the 2D canvas alone, so it needs no GPU. */
import { clipped } from '../ui/format';
import { paletteColour } from '../ui/palette';
import { type Camera, lens, type Size, type Spot } from './camera';
import type { Scene } from './scene';

type Pen = CanvasRenderingContext2D;

const LIGHT = { isDark: false, ink: '#101828', plate: '#ffffffe6', unlitOpacity: 0.3 };
const DARK = { isDark: true, ink: '#ffffff', plate: '#0b0e1ad9', unlitOpacity: 0.5 };
type Look = typeof LIGHT;

const FONT = '500 12px Inter, system-ui, sans-serif';
/** The haze is drawn this much smaller, and enlarging it is the blur. */
const HAZE_SHRINK = 6;
const HAZE_POINTS = 1500;
const NAMED_HITS = 10;
const LINE_HEIGHT = 24;
/** Narrower maps have no room for the names of hits. */
const LEAST_WIDTH_FOR_NAMES = 560;

export interface View {
  camera: Camera;
  size: Size;
  isDark: boolean;
  /** The id of a point or a hit to draw a ring around. */
  singledOut: string | undefined;
}

export function paint(pen: Pen, scene: Scene, { camera, size, isDark, singledOut }: View): void {
  const look = isDark ? DARK : LIGHT;
  const see = lens(camera, size);
  const dots = scene.points.map(({ position, shard }) => ({
    ...see(position),
    shard,
    isLit: scene.lit?.has(shard) ?? true,
  }));
  pen.clearRect(0, 0, size.width, size.height);
  pen.font = FONT;
  pen.textBaseline = 'middle';
  const hazy = dots.slice(0, HAZE_POINTS);
  const strength = (isDark ? 0.27 : 0.2) * (scene.lit ? 1.3 : 1);
  for (const isLit of [false, true]) {
    pen.globalAlpha = isLit ? strength : strength / 5;
    paintHaze(
      pen,
      hazy.filter((dot) => dot.isLit === isLit),
      size,
      camera.zoom,
      look,
    );
  }

  const radius = (dots.length < 300 ? 3.6 : 2.1) * camera.zoom ** 0.35;
  for (const { x, y, scale, shard, isLit } of dots.sort((a, b) => a.scale - b.scale)) {
    pen.globalAlpha = Math.min(1, (isLit ? 0.95 : look.unlitOpacity) * scale ** 2);
    disc(pen, x, y, radius * scale ** 1.5 * (isLit ? 1 : 0.85), paletteColour(shard, isDark));
  }
  pen.globalAlpha = 1;

  const hits = scene.hits.map(({ id, position }) => ({ ...see(position), id }));
  const taken: Spot[] = [...hits];
  for (const { shard, position } of scene.captions) {
    if (scene.lit?.has(shard) === false) continue;
    const spot = see(position);
    while (taken.some(({ x, y }) => Math.abs(x - spot.x) < 64 && Math.abs(y - spot.y) < LINE_HEIGHT))
      spot.y -= LINE_HEIGHT / 2;
    taken.push(spot);
    const { x, y } = spot;
    const text = `Shard ${shard}`;
    plate(pen, text, x - pen.measureText(text).width / 2, y, paletteColour(shard, isDark), look);
  }

  if (size.width >= LEAST_WIDTH_FOR_NAMES) paintNames(pen, hits.slice(0, NAMED_HITS), size, look);
  paintHits(pen, hits, scene.query && see(scene.query), look);
  const single = [...scene.hits, ...scene.points].find(({ id }) => id === singledOut);
  if (single) ring(pen, see(single.position), 9, look.ink, 2);
}

/** A soft glow under the points, by which a shard reads as one region. */
function paintHaze(
  pen: Pen,
  dots: (Spot & { shard: number })[],
  { width, height }: Size,
  zoom: number,
  { isDark }: Look,
): void {
  const small = new OffscreenCanvas(Math.ceil(width / HAZE_SHRINK), Math.ceil(height / HAZE_SHRINK));
  const brush = small.getContext('2d')!;
  const radius = (0.065 * Math.min(width, height) * Math.sqrt(zoom)) / HAZE_SHRINK;
  const glows = new Map<number, CanvasGradient>();
  for (const { x, y, shard } of dots) {
    let glow = glows.get(shard);
    if (glow === undefined) {
      glows.set(shard, (glow = brush.createRadialGradient(0, 0, 0, 0, 0, radius)));
      for (const [stop, opacity] of [0.3, 0.2, 0.06, 0].entries())
        glow.addColorStop(stop / 3, paletteColour(shard, isDark, opacity));
    }
    brush.setTransform(1, 0, 0, 1, x / HAZE_SHRINK, y / HAZE_SHRINK);
    brush.fillStyle = glow;
    brush.fillRect(-radius, -radius, 2 * radius, 2 * radius);
  }
  pen.drawImage(small, 0, 0, small.width * HAZE_SHRINK, small.height * HAZE_SHRINK);
}

function paintHits(pen: Pen, hits: Spot[], query: Spot | undefined, look: Look): void {
  if (query) {
    pen.globalAlpha = 0.5;
    for (const hit of hits) line(pen, [query, hit], look.ink);
    for (const [nth, radius] of [20, 34, 50].entries()) {
      pen.globalAlpha = 0.6 / (nth + 1) ** 1.3;
      ring(pen, query, radius, look.ink, 1.25);
    }
  }
  pen.globalAlpha = 0.14;
  for (const { x, y } of hits) disc(pen, x, y, 9, look.ink);
  pen.globalAlpha = 1;
  for (const { x, y } of hits.toReversed()) {
    disc(pen, x, y, 5, look.plate);
    disc(pen, x, y, 3.5, look.ink);
  }
}

/** Hits lie close together, so their names stand in a column at the nearer edge, each on a line to its point. */
function paintNames(pen: Pen, hits: (Spot & { id: string })[], { width, height }: Size, look: Look): void {
  const named = hits
    .map((hit, rank) => ({ ...hit, text: `${rank + 1}  ${clipped(hit.id, 30)}` }))
    .filter(({ x, y }) => x > 0 && x < width && y > 0 && y < height);
  const middle = (axis: 'x' | 'y'): number => named.reduce((sum, hit) => sum + hit[axis], 0) / named.length;
  const column = Math.max(...named.map(({ text }) => pen.measureText(text).width));
  const isRight = middle('x') > width / 2;
  const edge = isRight ? width - column - 24 : column + 24;
  const span = LINE_HEIGHT * (named.length - 1);
  const top = Math.max(72, Math.min(middle('y') - span / 2, height - span - 72));
  for (const [row, hit] of named.entries()) {
    const [y, inward] = [top + row * LINE_HEIGHT, isRight ? -1 : 1];
    pen.globalAlpha = 0.28;
    line(pen, [hit, { x: edge + 24 * inward, y }, { x: edge + 7 * inward, y }], look.ink);
    pen.globalAlpha = 1;
    plate(pen, hit.text, isRight ? edge : edge - pen.measureText(hit.text).width, y, look.ink, look);
  }
}

function disc(pen: Pen, x: number, y: number, radius: number, colour: string): void {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fillStyle = colour;
  pen.fill();
}

function ring(pen: Pen, { x, y }: Spot, radius: number, colour: string, width: number): void {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  [pen.strokeStyle, pen.lineWidth] = [colour, width];
  pen.stroke();
}

function line(pen: Pen, corners: { x: number; y: number }[], colour: string): void {
  pen.beginPath();
  for (const { x, y } of corners) pen.lineTo(x, y);
  [pen.strokeStyle, pen.lineWidth] = [colour, 1];
  pen.stroke();
}

function plate(pen: Pen, text: string, x: number, y: number, colour: string, look: Look): void {
  pen.beginPath();
  pen.roundRect(x - 7, y - 10, pen.measureText(text).width + 14, 20, 6);
  pen.fillStyle = look.plate;
  pen.fill();
  pen.fillStyle = colour;
  pen.fillText(text, x, y + 0.5);
}
