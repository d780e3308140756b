import { type KeyboardEvent, type PointerEvent, type ReactNode, useEffect, useRef, useState } from 'react';
import { useIsDark } from '../ui/theme';
import { useSize } from '../ui/use-size';
import { dragged, lens, startingCamera, zoomed } from './camera';
import { paint } from './paint';
import type { Scene } from './scene';

/** In pixels: how near the pointer must come to a point, and how far it may move within a click. */
const [REACH, CLICK_SLACK] = [10, 4];
const ZOOM_STEP = 1.4;
const KEY_STEP = 30;
const ARROWS: Record<string, [number, number]> = {
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowUp: [0, -1],
  ArrowDown: [0, 1],
};

interface Props {
  scene: Scene;
  axes: 2 | 3;
  label: string;
  singledOut: string | undefined;
  describe: (id: string) => ReactNode;
  onPick: (id: string) => void;
}

export function MapCanvas({ scene, axes, label, singledOut, describe, onPick }: Props): ReactNode {
  const canvas = useRef<HTMLCanvasElement>(null);
  const drag = useRef<{ x: number; y: number; travelled: number }>(undefined);
  const [camera, setCamera] = useState(startingCamera(axes));
  const [hovered, setHovered] = useState<{ id: string; x: number; y: number }>();
  const size = useSize(canvas);
  const isDark = useIsDark();
  const ringed = hovered?.id ?? singledOut;

  useEffect(() => {
    if (size.width === 0 || size.height === 0) return;
    const frame = requestAnimationFrame(() => {
      const element = canvas.current!;
      const [width, height] = [size.width, size.height].map((side) => Math.round(side * devicePixelRatio));
      if (element.width !== width || element.height !== height) Object.assign(element, { width, height });
      const pen = element.getContext('2d')!;
      pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
      paint(pen, scene, { camera, size, isDark, singledOut: ringed });
    });
    return () => cancelAnimationFrame(frame);
  }, [scene, camera, size, isDark, ringed]);

  // React's own listener is passive, and could not keep the page from scrolling.
  useEffect(() => {
    const element = canvas.current!;
    const onWheel = (event: WheelEvent): void => {
      event.preventDefault();
      const [x, y] = [event.offsetX - element.clientWidth / 2, event.offsetY - element.clientHeight / 2];
      setCamera((old) => zoomed(old, Math.exp(-event.deltaY / 500), x, y));
      setHovered(undefined);
    };
    element.addEventListener('wheel', onWheel, { passive: false });
    return () => element.removeEventListener('wheel', onWheel);
  }, []);

  const nearestTo = (x: number, y: number, reach: number): typeof hovered => {
    const see = lens(camera, size);
    let [nearest, least]: [typeof hovered, number] = [undefined, reach];
    for (const { id, position } of [...scene.hits, ...scene.points]) {
      const spot = see(position);
      const distance = Math.hypot(spot.x - x, spot.y - y);
      if (distance < least) [nearest, least] = [{ id, x: spot.x, y: spot.y }, distance];
    }
    return nearest;
  };
  const move = (right: number, down: number, pans: boolean): void => {
    setCamera((old) => dragged(old, right, down, axes === 3 && !pans));
    setHovered(undefined);
  };
  const zoom = (factor: number): void => setCamera((old) => zoomed(old, factor));
  const pick = (mark: typeof hovered): void => mark && onPick(mark.id);

  const onPointerMove = ({ nativeEvent: { offsetX: x, offsetY: y }, shiftKey }: PointerEvent): void => {
    if (drag.current === undefined) {
      setHovered(nearestTo(x, y, REACH));
      return;
    }
    const [right, down] = [x - drag.current.x, y - drag.current.y];
    drag.current = { x, y, travelled: drag.current.travelled + Math.hypot(right, down) };
    move(right, down, shiftKey);
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    const { key, shiftKey } = event;
    const arrow = ARROWS[key];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (arrow) move(KEY_STEP * arrow[0], KEY_STEP * arrow[1], shiftKey);
    else if (key === '+' || key === '=') zoom(ZOOM_STEP);
    else if (key === '-') zoom(1 / ZOOM_STEP);
    else if (key === 'Enter') pick(nearestTo(size.width / 2, size.height / 2, Infinity));
    else return;
    event.preventDefault();
  };

  return (
    <>
      <canvas
        ref={canvas}
        role="application"
        aria-label={`${label}. Arrows move it, plus and minus zoom, and Enter searches from its middle.`}
        tabIndex={0}
        className={hovered && 'pointing'}
        onKeyDown={onKeyDown}
        onPointerDown={({ currentTarget, pointerId, button, nativeEvent: { offsetX: x, offsetY: y } }) => {
          if (button !== 0) return;
          currentTarget.setPointerCapture(pointerId);
          drag.current = { x, y, travelled: 0 };
        }}
        onPointerMove={onPointerMove}
        onPointerUp={() => {
          if (drag.current && drag.current.travelled < CLICK_SLACK)
            pick(nearestTo(drag.current.x, drag.current.y, REACH));
        }}
        onLostPointerCapture={() => (drag.current = undefined)}
        onPointerLeave={() => setHovered(undefined)}
      />
      <div className="segments zoom">
        <button aria-label="Zoom out" onClick={() => zoom(1 / ZOOM_STEP)}>
          −
        </button>
        <button aria-label="Zoom in" onClick={() => zoom(ZOOM_STEP)}>
          +
        </button>
        <button onClick={() => setCamera(startingCamera(axes))}>Reset</button>
      </div>
      {hovered && (
        <div
          className="tooltip"
          role="tooltip"
          style={{
            left: hovered.x,
            top: hovered.y,
            translate: `${-100 * (hovered.x / size.width)}% ${hovered.y > size.height / 2 ? 'calc(-100% - 16px)' : '16px'}`,
          }}
        >
          {describe(hovered.id)}
        </div>
      )}
    </>
  );
}
