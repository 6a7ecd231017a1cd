"""The patient's page. Its threads read the loop's snapshot and ask things of it, and no more.

To add a screen, give it a function and a route in `screens.py`, and a template. If it changes
anything, add its request to `exchange.py`, and answer that in `service/page.py`. Steps that use
the sensors are an `Activity` of `measurement/live.py`, and `guide.html` or `blow.html` shows them.
"""
