"""How long the reports of a 10,000-variable plant take to write, and the page to open in Chromium."""

from __future__ import annotations

import shutil
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import plantrec
from benchmarks.plants import chain

STEPS = {
    "first sort": "[...document.querySelectorAll('table')].pop().querySelectorAll('th')[1].click()",
    "next sort": "[...document.querySelectorAll('table')].pop().querySelectorAll('th')[2].click()",
    "first click on a name": "document.querySelector('button[data-pick]').click()",
}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        for size in (100, 10_000):
            result = plantrec.reconcile(plantrec.Case(**chain(size).sections()))
            count = len(result.to_dict()["variables"])
            start = time.process_time()
            html = result.to_html()
            written = time.process_time()
            result.save(folder)
            print(f"{count:,} variables, {len(html) / 1e6:.2f} MB; seconds of CPU:")
            print(f"  write the page {written - start:.2f}")
            print(f"  write all files {time.process_time() - written:.2f}")
            page = browser.new_page(offline=True)
            meter = page.context.new_cdp_session(page)
            meter.send("Performance.enable", {"timeDomain": "threadTicks"})
            start = time.perf_counter()
            page.goto((Path(folder) / "report.html").as_uri())
            print(f"  load, by the clock {time.perf_counter() - start:.2f}")
            last = 0.0
            for name, script in {"open": "0", **STEPS}.items():
                page.evaluate(f"{script}; new Promise(requestAnimationFrame)")
                metrics = {m["name"]: m["value"] for m in meter.send("Performance.getMetrics")["metrics"]}
                print(f"  {name} {metrics['TaskDuration'] - last:.2f}")
                last = metrics["TaskDuration"]
        browser.close()


if __name__ == "__main__":
    main()
