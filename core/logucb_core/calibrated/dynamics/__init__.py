"""How click rates move, and how late clicks come.

An impression's click rate is the head's, times the baseline of its period, times its arm's level in that
period, times a factor for the arm's age. The clicks seen so far are the share of those that has had time to
arrive. All of that is inferred from clicks and expected clicks by arm and period, so a late click revises it.
"""
