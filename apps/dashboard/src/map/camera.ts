import type { Position } from './projection';

export interface Camera {
  yaw: number;
  pitch: number;
  zoom: number;
  /** Of the origin from the middle of the picture, in pixels. */
  panX: number;
  panY: number;
}

export interface Size {
  width: number;
  height: number;
}

/** A position in the picture. `scale` is 1 at the depth of the origin, and more in front of it. */
export interface Spot {
  x: number;
  y: number;
  scale: number;
}

const EYE_DISTANCE = 3.6;
/** A layout is round and has no true lengths, so it may be widened to fill a wide picture. */
const MOST_STRETCH = 1.45;
const [LEAST_ZOOM, MOST_ZOOM] = [0.3, 40];

export function startingCamera(axes: 2 | 3): Camera {
  return { yaw: axes === 3 ? 0.6 : 0, pitch: axes === 3 ? 0.3 : 0, zoom: 1, panX: 0, panY: 0 };
}

export function lens(
  { yaw, pitch, zoom, panX, panY }: Camera,
  { width, height }: Size,
): (at: Position) => Spot {
  const [cosYaw, sinYaw, cosPitch, sinPitch] = [
    Math.cos(yaw),
    Math.sin(yaw),
    Math.cos(pitch),
    Math.sin(pitch),
  ];
  const radius = 0.44 * zoom * Math.min(width, height);
  const stretch = Math.min(MOST_STRETCH, Math.max(1, width / height));
  return ([x, y, z]) => {
    const towards = z * cosYaw - x * sinYaw;
    const [right, up] = [x * cosYaw + z * sinYaw, y * cosPitch - towards * sinPitch];
    const scale = EYE_DISTANCE / Math.max(1, EYE_DISTANCE - y * sinPitch - towards * cosPitch);
    return {
      x: width / 2 + panX + right * scale * radius * stretch,
      y: height / 2 + panY - up * scale * radius,
      scale,
    };
  };
}

/** What lies at `x`, `y` from the middle of the picture stays there. */
export function zoomed(camera: Camera, factor: number, x = 0, y = 0): Camera {
  const zoom = Math.min(MOST_ZOOM, Math.max(LEAST_ZOOM, camera.zoom * factor));
  const grown = zoom / camera.zoom;
  return { ...camera, zoom, panX: x + (camera.panX - x) * grown, panY: y + (camera.panY - y) * grown };
}

export function dragged(camera: Camera, right: number, down: number, turns: boolean): Camera {
  if (!turns) return { ...camera, panX: camera.panX + right, panY: camera.panY + down };
  const pitch = Math.min(Math.PI / 2, Math.max(-Math.PI / 2, camera.pitch + down / 160));
  return { ...camera, yaw: camera.yaw + right / 160, pitch };
}
