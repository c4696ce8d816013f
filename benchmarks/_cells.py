"""Numbers as the tables show them."""


def rounded(number, digits=2):
    return f"{float(f'{number:.{digits}g}'):,g}"


def duration(seconds):
    if seconds < 1:
        return f"{rounded(1000 * seconds, 3)} ms"
    return f"{rounded(seconds, 3)} s"


def ratio(slower, faster):
    return f"{rounded(slower / faster)}×"


def decimals(numbers, digits=2):
    return [f"{number:.{digits}f}" for number in numbers]


def as_code(settings):
    text = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    return f"`{text}`".replace("'", '"') if text else "defaults"
