"""A run: its loop, its snapshot and its certificate. The roles in it are these.

Run          numbers the calls, and replays them from the journal           driver/run.py
Loop         counts rounds, and holds the point of the one under way        driver/loop.py
Rounds       say what each round asks                                       rounds/base.py
Recheck      spends rounds on testing a warm start's answers                checks/recheck.py
Audit        spends rounds on testing subgradients, before `optimal`        checks/audit.py
LastSnap     spends one on moving the best point onto its bounds            rounds/last_snap.py
Examiner     puts questions, checks the answers and keeps them              checks/examiner.py
Method       proposes a point, from the relaxation alone                    methods/base.py
Reduction    turns one oracle's answers into cuts and verdicts              reductions/base.py
Relaxation   holds the cuts, the incumbent and the proved bound             relaxation/relaxation.py
"""
