"""Steps that the dashboard's tests share."""

from tests.support.oracles import DISC_PROBLEM

MARKUP = '<img src="x" onerror="document.title = 1"> & <b>co</b>'
PHONE = {"width": 390, "height": 800}


def disc_job(url, **fields):
    return {"problem": DISC_PROBLEM, "oracles": [{"kind": "separation", "url": url}], **fields}


def press(within, label):
    within.get_by_role("button", name=label, exact=True).click()


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
