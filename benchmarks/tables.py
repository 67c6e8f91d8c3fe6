"""Printing results as Markdown."""


def show(header, rows, digits=2):
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{v:.{digits}f}" if isinstance(v, float) else str(v) for v in row)
        print(f"| {' | '.join(cells)} |")
    print(flush=True)
