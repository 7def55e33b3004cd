"""An applet that makes each kind of bad call, and goes past each bound."""


def refused(kind, words, call, *args, **kwargs):
    try:
        call(*args, **kwargs)
    except kind as error:
        assert words in str(error), error
    else:
        raise AssertionError(f"not refused: {words}")


def fill(count, words, call, *args):
    made = [call(*args) for _ in range(count)]
    refused(RuntimeError, words, call, *args)
    return made


class Excess:
    def __init__(self, master):
        canvas = master.canvas(10, 10)
        refused(ValueError, "color", master.set, background="url(/x)")
        refused(ValueError, "color", master.set, background="gren")
        master.set(background="RebeccaPurple")
        refused(ValueError, "path data", canvas.path, "M0 0<")
        refused(ValueError, "256 KiB", canvas.path, "z" * 300_000)
        refused(ValueError, "x must be", canvas.circle, float("nan"), 0, 1)
        refused(ValueError, "4096", master.canvas, 10**6, 1)
        refused(ValueError, "10000 characters", master.label, "x" * 10_001)
        refused(ValueError, "pairs", canvas.line, [(0, 0)] * 10_001)
        refused(ValueError, "pairs", canvas.line, [0, 0])
        refused(ValueError, "a day", master.after, float("inf"), print)
        refused(TypeError, "no option 'colour'; it has text", master.label, colour="red")
        refused(TypeError, "needs 'radius'", canvas.circle, 1, 2)
        refused(TypeError, "two values", master.label, "a", text="b")
        refused(TypeError, "must be a function", master.button, "a", "b")
        refused(KeyError, "no field", master.set_field, "a", "b")
        refused(AttributeError, "label", getattr, canvas, "label")

        shape = fill(5000, "5000 shapes", canvas.circle, 1, 1, 1)[0]
        canvas.clear()
        refused(ReferenceError, "removed", shape.set, x=1)
        fill(4, "1 MiB", canvas.path, "z" * 250_000)
        master.clear()
        fill(500, "500 widgets", master.label)
        master.clear()
        row = master
        for _ in range(16):
            row = row.row()
        refused(RuntimeError, "16 levels", row.row)
        master.clear()
        fill(64, "64 timers", master.after, 10**7, print)[0].cancel()
        master.after(10**7, print)

        for number in range(60):
            refused(OSError, "", open, f"file{number}", "w")
        print("x" * 100_000 + "\nthe end")
        master.label("All were refused")
