import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { type Browser, chromium, type Locator, type Page } from 'playwright-core';
import { eventually, releaseLater } from '../testing';

const WINDOW = { width: 1360, height: 800 };
const PHONE = { width: 390, height: 800 };
const FLAGS = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-sync'];

function findChromium(): string {
  const folders = process.env.PATH!.split(delimiter);
  const names = ['chromium', 'chromium-browser', 'google-chrome'];
  const found =
    process.env.CHROMIUM ?? names.flatMap((name) => folders.map((at) => join(at, name))).find(existsSync);
  if (found === undefined)
    throw new Error('NO BROWSER TEST HAS RUN: install chromium, or set CHROMIUM to its path');
  return found;
}

export async function launchBrowser(): Promise<Browser> {
  // Chromium does not start as root with its sandbox.
  const chromiumSandbox = process.getuid?.() !== 0;
  const browser = await chromium.launch({ executablePath: findChromium(), args: FLAGS, chromiumSandbox });
  releaseLater({ release: () => browser.close() });
  return browser;
}

/** A tab of its own, which notes all that a sound page never does. */
export class Visitor {
  readonly faults: string[] = [];
  /** The browser logs every refusal as an error. The page learns from the first that it needs a key. */
  private readonly refusals = [/ 401 .*\/v1\/caller$/];

  static async of(browser: Browser, origin: string): Promise<Visitor> {
    const page = await browser.newPage({ viewport: WINDOW, reducedMotion: 'reduce', colorScheme: 'light' });
    releaseLater({ release: () => page.close() });
    return new Visitor(page, origin);
  }

  private constructor(
    readonly page: Page,
    private readonly origin: string,
  ) {
    // A breach of the Content-Security-Policy is logged as an error too.
    page.on('console', (message) => {
      const line = `${message.text()} ${message.location().url}`;
      if (message.type() === 'error' && !this.refusals.some((one) => one.test(line))) this.faults.push(line);
    });
    page.on('pageerror', (error) => this.faults.push(error.message));
    page.on('request', (request) => {
      if (new URL(request.url()).origin !== origin) this.faults.push(`a request to ${request.url()}`);
    });
  }

  allow(refusal: RegExp): void {
    this.refusals.push(refusal);
  }

  async open(path: string): Promise<void> {
    await this.page.goto(`${this.origin}/dashboard${path}`);
  }

  async signIn(key: string): Promise<void> {
    await this.fill({ Key: key });
    await this.page.keyboard.press('Enter');
  }

  /** Types or chooses, by label. */
  async fill(values: Record<string, string>): Promise<void> {
    for (const [label, value] of Object.entries(values)) {
      const control = this.page
        .getByLabel(label, { exact: true })
        .and(this.page.locator('input, select, textarea'));
      const isList = (await control.evaluate((element: any) => element.tagName)) === 'SELECT';
      await (isList ? control.selectOption(value) : control.fill(value));
    }
  }

  /** A button or a link, by its whole name. */
  control(name: string, within: Page | Locator = this.page): Locator {
    const named = { name, exact: true };
    return within.getByRole('button', named).or(within.getByRole('link', named));
  }

  click(name: string, within?: Locator): Promise<void> {
    return this.control(name, within).click();
  }

  /** Clicks a dialog's button, and waits for the dialog to close. */
  async confirm(name: string): Promise<void> {
    const dialog = this.page.getByRole('dialog');
    await this.click(name, dialog);
    await dialog.waitFor({ state: 'detached' });
  }

  sees(text: string | RegExp): Promise<void> {
    return this.page.getByText(text).first().waitFor();
  }

  rows(table: string): Locator {
    return this.page.getByRole('table', { name: table, exact: true }).locator('tbody tr');
  }

  /** Waits for a column of a table to hold these texts. */
  async seesColumn(table: string, column: number, texts: unknown): Promise<void> {
    const cells = this.rows(table).locator(`td:nth-child(${column + 1})`);
    await eventually(async () => expect(await cells.allTextContents()).toEqual(texts));
  }

  /** Checks that the view fits a phone and has no markup of a user's. With SCREENSHOTS it is also saved there. */
  async inspect(name: string): Promise<void> {
    const { page } = this;
    const folder = process.env.SCREENSHOTS;
    const save = async (look: string) => {
      if (folder) await page.screenshot({ path: join(folder, `${name}-${look}.png`), fullPage: true });
    };
    expect(await page.locator('#root :is(script, u, [onerror])').count()).toBe(0);
    await save('light');
    if (folder) await this.useTheme('dark');
    await save('dark');
    await page.setViewportSize(PHONE);
    await eventually(async () => expect(await page.evaluate('document.body.scrollWidth')).toBe(PHONE.width));
    await save('narrow');
    await page.setViewportSize(WINDOW);
    if (folder) await this.useTheme('light');
  }

  /** Resolves once the page has been drawn in it. */
  async useTheme(colorScheme: 'light' | 'dark'): Promise<void> {
    await this.page.emulateMedia({ colorScheme });
    await this.page.locator(`html[data-theme=${colorScheme}]`).waitFor();
    await this.page.evaluate(
      'new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))',
    );
  }
}
