//! Where a program's imports come from, and what a preloaded module brings with it.

use std::collections::BTreeSet;

use padded_cell::{Cell, Engine, Pool, Program};

use crate::common::*;

on_both_engines!(
    modules_come_from_the_current_folder,
    a_standard_module_does_not_pass_for_a_neighbour,
    each_cell_has_random_numbers_of_its_own,
);

const MOVES: &str = "import os
os.makedirs('work/tools'); os.chdir('work')
with open('tools/__init__.py', 'w') as file: file.write('NAME = 7')
import tools
print(tools.NAME, tools.__file__)";

fn modules_come_from_the_current_folder(engine: Engine) {
    let mut lasting = cell(engine, "");
    lasting.put_file("at_home.py", "").unwrap();
    for outcome in [lasting.run(MOVES).unwrap(), run(engine, "", MOVES)] {
        assert_eq!(text(&outcome.stdout), "7 /tmp/work/tools/__init__.py\n", "{:?}", outcome.error);
    }
    passes(&mut lasting, "import at_home");
    // A script imports from its own folder alone, as under `python`.
    let outcome = cell(engine, "").run_to_exit(Program::script("main.py", MOVES).unwrap()).unwrap();
    assert!(outcome.error.unwrap().is_a("ModuleNotFoundError"));
}

fn a_standard_module_does_not_pass_for_a_neighbour(engine: Engine) {
    let host = folder(&[
        ("app/main.py", "import abc, statistics\nprint(statistics.mean([1, 3]))"),
        ("app/other.py", "import fractions\nprint(fractions.Fraction(1, 2))"),
        ("app/statistics.py", "def mean(_): return 'mine'"),
        ("app/abc.py", ""),
        ("app/heapq.py", "from _heapq import *"),
    ]);
    let run = |arguments: &[&str]| output_with(command(engine, arguments).current_dir(&host), b"");
    let output = run(&["app/main.py"]);
    assert_eq!((output.status.code(), text(&output.stdout)), (Some(1), ""));
    assert!(text(&output.stderr).contains("app/statistics.py is not in the cell; to import"), "{output:?}");
    assert_eq!(text(&run(&["--set", "ok_path=['...', 'app']", "app/main.py"]).stdout), "mine\n");
    assert_eq!(text(&run(&["app/other.py"]).stdout), "1/2\n");
}

fn each_cell_has_random_numbers_of_its_own(engine: Engine) {
    let dice = "import copy, random, sqlite3
free, fixed = random.Random(), random.Random(7)
twin = copy.deepcopy(fixed)
db = sqlite3.connect(':memory:')
def blob(): return db.execute('select hex(randomblob(8))').fetchone()[0]
blob()";
    let host = folder(&[("dice.py", dice)]);
    let policy = builder(engine).ok_path([host.path()]).toml("preload = ['dice']").unwrap().build().unwrap();
    let pool = Pool::new(policy).unwrap();
    let mut original = pool.cell().unwrap();
    let mut cells: Vec<Cell> =
        vec![original.fork().unwrap(), original.fork().unwrap(), pool.cell().unwrap(), original];
    for (draw, kinds) in [("free.random()", 4), ("blob()", 4), ("fixed.random()", 1), ("twin.random()", 1)] {
        let draws = cells
            .iter_mut()
            .map(|cell| cell.r_eval(format!("__import__('dice').{draw}")).unwrap().to_string());
        assert_eq!(BTreeSet::from_iter(draws).len(), kinds, "{draw}");
    }
}
