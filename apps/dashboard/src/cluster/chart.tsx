import { type ReactNode, useEffect, useRef, useState } from 'react';
import UPlot from 'uplot';
import 'uplot/dist/uPlot.min.css';
import { Card } from '../ui/marks';
import { paletteColour } from '../ui/palette';
import { useIsDark } from '../ui/theme';
import { useSize } from '../ui/use-size';

const HEIGHT = 160;
/** Too few for a line to show. */
const FEW_MOMENTS = 4;
const LEAST_SPAN_SECONDS = 30;

interface ChartProps {
  title: string;
  /** In seconds since 1970. */
  times: number[];
  /** One value for each time; null where nothing was measured. */
  lines: [name: string, values: (number | null)[]][];
  format: (value: number) => string;
}

/** Its legend has the latest values, or those under the pointer. */
export function Chart({ title, times, lines, format }: ChartProps): ReactNode {
  const box = useRef<HTMLDivElement>(null);
  const [plot, setPlot] = useState<UPlot>();
  const [pointedAt, setPointedAt] = useState<number | null>();
  const { width } = useSize(box);
  const isDark = useIsDark();
  const lineCount = lines.length;

  useEffect(() => {
    const axis = {
      stroke: isDark ? '#8e97ad' : '#667085',
      ticks: { show: false },
      font: '11px Inter, system-ui, sans-serif',
    };
    const grid = { stroke: isDark ? '#ffffff12' : '#00000010', width: 1 };
    const clock = (seconds: number): string => new Date(1000 * seconds).toLocaleTimeString('en-GB');
    const series = Array.from({ length: lineCount }, (_, at) => ({
      stroke: paletteColour(at, isDark),
      fill: at === 0 ? paletteColour(at, isDark, 0.1) : undefined,
      width: 1.75,
      points: { show: (plot: UPlot) => plot.data[0].length < FEW_MOMENTS, size: 4 },
    }));
    const options: UPlot.Options = {
      width,
      height: HEIGHT,
      padding: [8, 12, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false } },
      hooks: { setCursor: [({ cursor }) => setPointedAt(cursor.idx)] },
      scales: {
        x: { range: (_, first, last) => [Math.min(first, last - LEAST_SPAN_SECONDS), last] },
        y: { range: (_, _least, most) => [0, 1.15 * most || 1] },
      },
      axes: [
        { ...axis, grid: { show: false }, size: 24, space: 90, values: (_, ticks) => ticks.map(clock) },
        { ...axis, grid, size: 60, space: 26, values: (_, ticks) => ticks.map(format) },
      ],
      series: [{}, ...series],
    };
    const made = new UPlot(options, [[], ...series.map(() => [])], box.current!);
    setPlot(made);
    return () => made.destroy();
  }, [width, isDark, lineCount, format]);

  useEffect(() => {
    if (plot?.series.length === lines.length + 1) plot.setData([times, ...lines.map(([, values]) => values)]);
  }, [plot, times, lines]);

  return (
    <Card title={title}>
      <div ref={box} className="chart" aria-hidden />
      <ul className="legend">
        {lines.map(([name, values], at) => {
          const value = values.at(pointedAt ?? -1) ?? null;
          return (
            <li key={at} className="shard">
              <i style={{ background: paletteColour(at, isDark) }} />
              {name} <b>{value === null ? '–' : format(value)}</b>
            </li>
          );
        })}
      </ul>
    </Card>
  );
}
