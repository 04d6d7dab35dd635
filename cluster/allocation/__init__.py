"""An *allocation*: the job that the user already holds, whose nodes ``--cluster here`` uses."""
