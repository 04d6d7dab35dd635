"""Keeps worker jobs in a queue, and starts a driver that outlives the user's shell.

This folder writes job scripts, and records, submits, follows and cancels jobs, in the same way for
every scheduler. What differs between schedulers is in `schedulers`.

A submitted sweep begins in `driver_job`, which saves a description of it for its jobs (`launch`).
Every one of those jobs runs `main`. One job at a time runs the driver, for a period called a term
(`terms`, `taking_over`), and queues a job to follow it (`successor`). The driver's `job_pool` then
keeps enough worker jobs of each shape (`scaling`, `connections`).
"""
