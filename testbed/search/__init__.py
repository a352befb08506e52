"""Searches for faults that break real software, by running scenarios that it draws.

    survey -> hunt -> shrink -> confirm -> story, counterexample.py and evidence

It knows only the verbs of `net`, so the same search takes our own protocols in the simulator.
"""
