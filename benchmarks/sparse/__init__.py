"""Large problems with sparse constraints, of which half are held out from tuning.

They are written in CasADi, which supplies the derivatives and IPOPT. A solver of ours is given
plain functions with first derivatives. Tune on `development` alone, and run `held_out` only to
report.
"""
