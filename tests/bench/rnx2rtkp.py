"""RTKLIB 2.5's post-processing, with as much of `rnx2rtkp`'s command line as `unslip evaluate` uses."""

import argparse

import pyrtklib5 as rtklib

parser = argparse.ArgumentParser()
parser.add_argument("-k", dest="options")
parser.add_argument("-o", dest="solution")
parser.add_argument("files", nargs="*")
given = parser.parse_args()

settings = rtklib.prcopt_t(), rtklib.solopt_t(), rtklib.filopt_t()
rtklib.resetsysopts()
rtklib.loadopts(given.options, rtklib.sysopts[0])
rtklib.getsysopts(*settings)
if given.files:
    no_limit = rtklib.gtime_t()
    rtklib.postpos(
        no_limit, no_limit, 0.0, 0.0, *settings, given.files, len(given.files), given.solution, "", ""
    )
