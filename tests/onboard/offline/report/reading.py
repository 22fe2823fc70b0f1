"""What a page says, taken from its markup."""

import re
from html import unescape


def rows(html):
    """Each has UTC, t, km, km/h, the event, how long, and until."""
    return [unescape(row).split("<td>")[1:] for row in re.findall(r"<tr class(.*?)</tr>", html)]


def timeline(html):
    """Event → its other cells."""
    return {row.pop(4): row for row in rows(html)}


def figures(html):
    return dict(re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", html))


def first_look(html):
    """Event → its weight."""
    return {text: weight for weight, text in re.findall(r'<li class="(\w+).*?<b>(.*?)</b>', html)}


def not_known(html):
    return unescape("".join(re.findall(r'<ul class="unknowns">(.*?)</ul>', html)))
