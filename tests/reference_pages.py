"""The generated tables of docs/reference/. `make docs` rewrites them, and a test keeps them fresh."""

import inspect
import re
from dataclasses import replace
from pathlib import Path

from dpdhw.cli.arguments import command_parser
from dpdhw.cli.commands import COMMANDS
from dpdhw.export.package import WAIVERS
from dpdhw.export.rendering import render
from dpdhw.spec import basis, config, schedule, structure
from dpdhw.spec.keys import config_keys, sections, toml_value
from dpdhw.spec.loader import load_config
from dpdhw.spec.presets import PRESETS
from dpdhw.spec.registers.map import register_map
from tests.every_register import EXAMPLE_CORES

DOCS = Path(__file__).parents[1] / "docs"
BLOCK = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def table(header, rows):
    lines = [" | ".join(str(cell).replace("|", "\\|") for cell in row) for row in (header, *rows)]
    return "".join(
        [f"| {lines[0]} |\n", "|---" * len(header) + "|\n", *(f"| {line} |\n" for line in lines[1:])]
    )


def keys():
    def default(key):
        return "" if key.default is None else f"`{toml_value(key.default)}`"

    parts = []
    for section in ("", *sections()):
        if section:
            parts.append(f"### [{section}]\n\n{inspect.getdoc(sections()[section])}\n")
        own = [key for key in config_keys().values() if key.section == section]
        rows = [(f"`{key.name}`", default(key), key.allowed, key.field.description) for key in own]
        parts.append(table(("Key", "Default", "Values", "Meaning"), rows))
    return "\n".join(parts)


def presets():
    rows = []
    for name in PRESETS:
        preset = load_config(name)
        shape, counts = preset.structure, preset.structure.lemma1()
        columns = shape.amplifiers, shape.nu, list(shape.groups), preset.training.method
        rows.append((f"`{name}`", *columns, counts.multipliers, counts.adders, counts.rf_outputs))
    return table(("Preset", "PAs", "nu", "Groups", "Method", "Multipliers", "Adders", "RF outputs"), rows)


def limits():
    rows = {
        "PAs, over all subarrays": structure.MAX_AMPLIFIERS,
        "Terms": structure.MAX_TERMS,
        "A term's power": basis.MAX_POWER,
        "A term's delay, in samples": basis.MAX_DELAY,
        "A term's look-ahead, in samples": basis.MAX_LEAD,
        "Coefficients": config.MAX_COEFFICIENTS,
        "Rows in one block of P": schedule.MAX_BLOCK_SIZE,
        "Entries in all blocks of P": schedule.MAX_P_ENTRIES,
        "Characters in `name`": config.MAX_NAME_LENGTH,
    }
    return table(("What", "At most"), [(what, f"{limit:,}") for what, limit in rows.items()])


def registers():
    """The first core's whole map; of each later one, the registers and fields that are new or differ."""
    parts, shown = [], set()
    for title, (preset, overrides) in EXAMPLE_CORES.items():
        whole, news = register_map(load_config(preset, overrides)), []
        for register in whole:
            entries = {(register.name, register.text, field.name): field for field in register.fields}
            if fields := tuple(field for entry, field in entries.items() if entry not in shown):
                is_partial = len(fields) < len(entries)
                news.append((replace(register, fields=fields), is_partial))
            shown |= entries.keys()
        settings = ", ".join(f"`{key} = {toml_value(value)}`" for key, value in overrides.items())
        scope = " Only what is new or different is listed." if parts else ""
        listing = render(
            "registers.md",
            registers=replace(whole, registers=tuple(register for register, _ in news)),
            partial=[register.name for register, is_partial in news if is_partial],
            table_only=bool(parts),
        )
        parts.append(f"## {title}\n\nThis is `{preset}` with {settings}.{scope}\n\n{listing}")
    return "\n".join(parts)


def waivers():
    return table(("Rule", "Why it is harmless"), WAIVERS.items())


def flags(name, title):
    (group,) = [group for group in command_parser(name)._action_groups if group.title == title]

    def spelling(action):
        value = "|".join(action.choices) if action.choices else action.metavar or ""
        return f"`{', '.join(action.option_strings)} {value}".rstrip() + (
            " ...`" if action.nargs == "+" else "`"
        )

    return [
        (spelling(action), action.help.replace("%%", "%").replace("<", "\\<"))
        for action in group._group_actions
    ]


def common_options():
    return table(("Option", "Meaning"), flags("init", "common options"))


def command_options():
    rows = [(f"`{name}`", *row) for name in COMMANDS for row in flags(name, "options")]
    return table(("Command", "Option", "Meaning"), rows)


def capture_options():
    return table(("Option", "Meaning"), flags("fit", "recordings"))


_MAKERS = (keys, presets, limits, registers, waivers, common_options, command_options, capture_options)
TABLES = {maker.__name__: maker for maker in _MAKERS}


def refreshed(text):
    return BLOCK.sub(lambda block: block[1] + TABLES[block[2]]() + block[3], text)


if __name__ == "__main__":
    for page in DOCS.rglob("*.md"):
        text = page.read_text()
        if refreshed(text) != text:
            page.write_text(refreshed(text))
