"""The folder in which a task's run is made: what goes into it, and what is taken out.

``keys`` reads the tables ``files`` and ``env``, ``inputs`` fills the folder, and ``run_folder``
makes one run in it. ``restarts`` and ``watch`` carry a long run from one job to the next.
"""
