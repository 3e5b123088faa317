"""The general table parser, in the stages that a table goes through.

| stage | from | to |
|---|---|---|
| `load` | a file | raw cells |
| `find` | raw cells | the table, below named columns and apart from its titles and footnotes |
| `label` | the table | one row for each number, beside the labels of its year, sex, age and place |
| `interpret` | labels | dates, sexes, age groups and units |
| `check` | labelled numbers | numbers that count nobody twice, and match the table's own totals |

`words` holds what a single label or heading can mean. A stage imports only the stages before it,
and `jaxpop.data.pipeline` runs them in turn.
"""
