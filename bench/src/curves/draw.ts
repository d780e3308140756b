import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { EChartsOption } from 'echarts';
import { z } from 'zod';
import { BenchError } from '../data/data-set';
import { PEER_NAMES } from '../peers/catalogue';

/** Of middle lightness, so that each shows on a white page and on a dark one. */
const INK = '#7d8590';
const OWN_COLOUR = '#e8590c';
const COLOURS = ['#868e96', '#1c7ed6', '#2f9e44', '#d6336c', '#9c6ade', '#0ca5b0', '#b08800'];
const SYMBOLS = ['rect', 'triangle', 'diamond', 'emptyCircle', 'emptyRect', 'emptyTriangle', 'emptyDiamond'];
const CHARTS = [
  ['peer-engines', 'engines', 'engines on one thread'],
  ['peer-servers', 'servers', 'servers, one query a call'],
] as const;

const side = z.object({
  name: z.string(),
  curve: z.array(z.object({ recall: z.number(), queriesPerSecond: z.number().positive() })).default([]),
});
const suite = z.object({ nearcast: side, peers: z.array(side) }).optional();
const results = z.object({
  formatVersion: z.literal(1),
  dataSet: z.object({ name: z.string() }),
  settings: z.object({ k: z.number(), recall: z.number() }),
  'peer-engines': suite,
  'peer-servers': suite,
});
type Side = z.infer<typeof side>;

function chartOf(
  title: string,
  sides: Side[],
  { k, recall }: z.infer<typeof results>['settings'],
): EChartsOption {
  const textStyle = { color: INK, fontSize: 13 };
  const axis = {
    nameLocation: 'middle',
    nameTextStyle: textStyle,
    axisLabel: textStyle,
    axisLine: { lineStyle: { color: INK } },
    splitLine: { lineStyle: { color: INK, opacity: 0.25 } },
  } as const;
  const least = Math.min(recall, ...sides.flatMap(({ curve }) => curve.map((point) => point.recall)));
  return {
    animation: false,
    title: { text: title, left: 'center', top: 4, textStyle: { ...textStyle, fontSize: 16 } },
    legend: { bottom: 4, textStyle },
    grid: { left: 84, right: 28, top: 56, bottom: 88 },
    xAxis: {
      ...axis,
      type: 'value',
      name: `Recall@${k}`,
      nameGap: 30,
      min: Math.floor(50 * least) / 50,
      max: 1,
    },
    yAxis: {
      ...axis,
      type: 'log',
      name: 'Queries a second',
      nameGap: 62,
      minorSplitLine: { show: true, lineStyle: { color: INK, opacity: 0.1 } },
    },
    series: sides.map(({ name, curve }) => {
      // A peer keeps its look from chart to chart.
      const at = (PEER_NAMES as string[]).indexOf(name) % COLOURS.length;
      const isOwn = name === 'nearcast';
      return {
        type: 'line',
        name,
        data: curve.map((point) => [point.recall, point.queriesPerSecond]),
        color: isOwn ? OWN_COLOUR : (COLOURS[at] ?? INK),
        symbol: SYMBOLS[at] ?? 'circle',
        symbolSize: 8,
        lineStyle: { width: isOwn ? 3.5 : 1.75 },
        markLine: {
          symbol: 'none',
          label: { color: INK, formatter: String(recall) },
          lineStyle: { color: INK },
          data: isOwn ? [{ xAxis: recall }] : [],
          precision: 4,
        },
      };
    }),
  };
}

/** Writes an SVG for each suite that has curves in a run's JSON, and returns their paths. */
export async function drawCurves(json: unknown, folder: string): Promise<string[]> {
  const parsed = results.safeParse(json);
  if (!parsed.success)
    throw new BenchError(`These are not a run's figures:\n${z.prettifyError(parsed.error)}`);
  const { dataSet, settings } = parsed.data;
  const { init } = await import('echarts');
  return CHARTS.flatMap(([suiteName, suffix, subject]) => {
    const figures = parsed.data[suiteName];
    const sides = figures ? [figures.nearcast, ...figures.peers].filter(({ curve }) => curve.length > 0) : [];
    if (sides.length === 0) return [];
    const chart = init(null, null, { renderer: 'svg', ssr: true, width: 800, height: 480 });
    chart.setOption(chartOf(`${dataSet.name}: ${subject}`, sides, settings));
    const file = join(folder, `${dataSet.name.replace(/[^\w-]/g, '_')}-${suffix}.svg`);
    mkdirSync(folder, { recursive: true });
    writeFileSync(file, `${chart.renderToSVGString()}\n`);
    chart.dispose();
    console.error(`Drew ${file}`);
    return [file];
  });
}
