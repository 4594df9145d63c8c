// Shops at a URL in Chromium, and saves the visit as a HAR file.
// usage: node record.js CHROMIUM URL PASSWORD FILE
const { chromium } = require("playwright-core");
const [executablePath, url, password, path] = process.argv.slice(2);

(async () => {
  const browser = await chromium.launch({
    executablePath,
    args: ["--disable-quic", "--host-resolver-rules=MAP tracker.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
  });
  const context = await browser.newContext({ recordHar: { path } });
  context.setDefaultTimeout(180_000);
  const page = await context.newPage();
  await page.goto(url + "/login");
  await page.fill("[name=user]", "ada");
  await page.fill("[name=password]", password);
  await page.click("button");
  await page.waitForSelector("#add");
  await page.waitForTimeout(400);
  await page.click("#add");
  await page.waitForSelector("#added");
  await page.click("#pay");
  await page.waitForSelector("#thanks");
  await context.close();
  await browser.close();
})();
