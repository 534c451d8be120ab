from argparse import Namespace

from popspec.cli.common import AT_FAULT, FAILED, OK, add_spec, complain, printable
from popspec.method import load

arguments = add_spec


def main(args: Namespace) -> int:
    method = load(args.spec)

    from popspec.testing.examples import run_examples

    status = OK
    for result in run_examples(method._compiled):
        print(printable(f'example "{result.example.label}": {"FAILED" if result.faults else "passed"}'))
        complain(result.faults)
        status = max(status, AT_FAULT if result.broken else FAILED if result.faults else OK)
    return status
