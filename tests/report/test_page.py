import json
import re
from datetime import datetime

import numpy as np

from drto.report.page import Panel, Plots, Series, Span, Table, page

MARKUP = '</script><a href="x">T < 5 & more</a>'


def own_part(sections, title="plan"):
    return page(title, sections).partition("<script>")[0]


def test_users_text_stays_text():
    panel = Panel(MARKUP, [Series(MARKUP, [MARKUP], [1])], MARKUP, [Span(0, 1, MARKUP)])
    html = own_part([MARKUP, Table(MARKUP, [MARKUP], [[MARKUP]]), Plots(MARKUP, MARKUP, [panel])], MARKUP)
    assert "<a " not in html and html.count("</script>") == 1
    assert "<" not in json.dumps(json.loads(re.search(r'json">(.*)</script>', html)[1]))


def test_gaps_levels_and_dates_reach_the_plot():
    series = [Series("a", np.arange(3), [1.0, np.nan, None]), Series("b", [datetime(2026, 1, 2)], 5, "limit")]
    html = own_part([Plots("trends", "time", [Panel("a", series)]), Table("empty", ["a"], [])])
    first, second = json.loads(re.search(r'json">(.*)</script>', html)[1])["traces"]
    assert (first["y"], second["x"], second["y"]) == ([1, None, None], ["2026-01-02 00:00:00"], [5])
    assert "empty" not in html


def test_the_page_loads_nothing():
    html = own_part([])
    assert "default-src 'none'" in html and "http" not in html.replace("http-equiv", "")
