"""Markdown tables for the benchmarks' output."""


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def finish(failures):
    """Exit with status 1 if any check failed."""
    for failure in failures:
        print(f"MISSED: {failure}")
    if failures:
        raise SystemExit(1)
    print("Every check holds.")
