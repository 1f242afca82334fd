"""A parameter's name stays text inside the attributes of the page's plots."""

from html.parser import HTMLParser

import mcmc_tavc as mt
from tests.support import arma


def test_a_name_with_quotes_does_not_end_the_label_of_a_plot():
    name = 'width in " title="x"><b>&amp;'
    elements = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: elements.append((tag, dict(attributes)))
    parser.feed(mt.diagnose({name: arma((2, 500))}).to_html())

    plots = [attributes for tag, attributes in elements if tag == "svg"]
    assert plots
    for attributes in plots:
        assert name in attributes["aria-label"]
        assert "title" not in attributes
