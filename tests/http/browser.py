"""Headless Chromium, and what the tests ask of the page in it."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from servers import wait_until

DESKTOP = (1280, 900)
PHONE = (360, 740)
# Names that would add elements or run code if they were taken for markup.
MARKUP = ["<img src=x onerror=alert(1)>", "<!--<script>\"'&amp;\\ {{script}}"]


class Browser:
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        for flag in (
            "headless",
            "disable-gpu",
            "disable-quic",
            "no-first-run",
            "disable-sync",
            "disable-background-networking",
            "disable-component-update",
            "disable-dev-shm-usage",
            "no-proxy-server",
            "hide-scrollbars",
            "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ):
            options.add_argument(f"--{flag}")
        if os.geteuid() == 0:
            options.add_argument("--no-sandbox")
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        self.driver = webdriver.Chrome(
            service=Service(shutil.which("chromedriver")), options=options
        )

    def close(self):
        self.driver.quit()

    def open(self, url, size=DESKTOP):
        self.driver.get("about:blank")
        self.errors()
        self.driver.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride",
            {
                "width": size[0],
                "height": size[1],
                "deviceScaleFactor": 1,
                "mobile": False,
            },
        )
        self.driver.get(url)

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def texts(self, selector):
        return self.run(
            "return [...document.querySelectorAll(arguments[0])]"
            ".map((element) => element.textContent)",
            selector,
        )

    def wait_for(self, selector, text=""):
        wait_until(
            lambda: any(text in shown for shown in self.texts(selector)),
            f"{text!r} in {selector}",
        )

    def element(self, selector):
        self.wait_for(selector)
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def chart(self, title):
        """The caption, series, tick labels and annotations of a drawn chart."""
        return self.run(
            """
            const figure = [...document.querySelectorAll('figure')].find(
                (f) => f.querySelector('strong').textContent === arguments[0]);
            const chart = Chart.getChart(figure.querySelector('canvas'));
            return {
              caption: figure.querySelector('figcaption').textContent,
              x: chart.data.datasets[0].data.map((point) => point.x),
              series: chart.data.datasets.map((d) => d.data.map((point) => point.y)),
              range: [chart.scales.y.min, chart.scales.y.max],
              labels: chart.scales.x.ticks.map((tick) => tick.label),
              breaks: chart.notes.timeline.breaks,
              marks: chart.notes.timeline.marks.map((mark) => mark.sequence),
              trips: chart.notes.timeline.trips.map((trip) => trip.first),
              blank: chart.notes.blank,
              suspected: chart.notes.suspected,
            };
            """,
            title,
        )

    def injected_elements(self):
        return self.texts("main img, main script")

    def scrolls_sideways(self):
        return self.run("return document.documentElement.scrollWidth > innerWidth")

    def errors(self):
        """What the page has logged as an error since the last call."""
        log = self.driver.get_log("browser")
        return [entry["message"] for entry in log if entry["level"] == "SEVERE"]
