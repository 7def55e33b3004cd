use std::collections::BTreeMap;
use std::process::Command;

use padded_cell::{Engine, Grant, Pool, Status};

use crate::common::*;
use crate::*;

on_both_engines!(
    a_program_ends_as_it_does_under_python,
    a_file_that_is_left_open_is_written_whoever_holds_it,
    hooks_run_at_the_end,
    a_finaliser_can_pass_a_limit_or_exit,
    a_file_that_cannot_be_completed_is_an_error,
    a_child_that_is_not_waited_for_can_finish,
);

/// Each leaves something for the interpreter's exit to do.
const PROGRAMS: [&str; 22] = [
    "import gzip, signal\nsignal.signal(signal.SIGALRM, lambda *_: None)\nclass Log: file = gzip.GzipFile('out', 'wb', mtime=0)\n_ = Log.file.write(b'data')",
    "import io, os, threading, time\nreader, writer = os.pipe()\nlines = io.TextIOWrapper(open(reader, 'rb'))\nthreading.Thread(target=lines.read, daemon=True).start()\ntime.sleep(0.1); print('end')",
    "import gzip, threading, time\nthreading.Thread(target=time.sleep, args=[100], daemon=True).start()\nimport io\nfile = io.TextIOWrapper(gzip.GzipFile('out', 'wb', mtime=0))\n_ = file.write('data')",
    "import gzip, weakref\nclass A: pass\ndead = weakref.proxy(A())\nfile = gzip.GzipFile('out', 'wb', mtime=0)\n_ = file.write(b'data')",
    "import gzip\nclass Odd(type):\n    def __eq__(cls, other): return False\nclass A(metaclass=Odd): pass\na = A()\nfile = gzip.GzipFile('out', 'wb', mtime=0)\n_ = file.write(b'data')",
    "import zipfile\nbox = zipfile.ZipFile('out', 'w')\nentry = box.open(zipfile.ZipInfo('a'), 'w')\n_ = entry.write(b'data')",
    "class Log:\n    def __del__(self): print('log')\nclass Job:\n    def __init__(self, log): self.log = log\n    def __del__(self): print('job')\njob = Job(Log())",
    "import contextlib, threading, time\n@contextlib.contextmanager\ndef step():\n    try: yield\n    finally: print('finished')\nhas_begun = threading.Event()\ndef work():\n    with step(): has_begun.set(); time.sleep(100)\nthreading.Thread(target=work, daemon=True).start()\nhas_begun.wait(); print('end')",
    "import os, select, threading\nreader, writer = os.pipe()\npipe = open(writer, 'wb')\nthreading.Thread(target=pipe.write, args=[bytes(1 << 20)], daemon=True).start()\nselect.select([reader], [], []); print('end')",
    "import gc, io\nfile = io.BufferedWriter(io.FileIO('out', 'w'))\nfile.write(b'data'); gc.freeze()",
    "kept = []\nclass A:\n    def __del__(self): print('once'); kept.append(self)\nA(); 0",
    "class Odd(type):\n    def __getattr__(cls, name): print(name)\nclass A(metaclass=Odd): pass\na = A()\nfile = open('out', 'w')\n_ = file.write('data')",
    "import gzip\nclass Log: file = gzip.GzipFile('out', 'wb', mtime=0)\nLog.file.write(b'data')",
    "import io\nclass Log: file = io.BufferedWriter(io.FileIO('out', 'w'))\nLog.file.write(b'data')",
    "class Saver:\n    def __del__(self): file.write('data'); file.flush()\nsaver = Saver()\nfile = open('out', 'w')",
    "file = open('out', 'w')\nclass Saver:\n    def __init__(self): self.file = file\n    def __del__(self): print(name)\nsaver = Saver()\nname = 'n'",
    "class A:\n    def __init__(self, n): self.n = n\n    def __del__(self): print('gone', self.n)\na, b, c = A(1), A(2), A(3)",
    "import zipfile\nclass Box: zip = zipfile.ZipFile('out', 'w')\nBox.zip.writestr(zipfile.ZipInfo('a'), 'data')",
    "def rows():\n    try: yield 1\n    finally: print('closed')\nreader = rows()\n_ = next(reader)",
    "import io, sys\nsys.stdout = io.TextIOWrapper(sys.stdout.buffer)\nother = open(1, 'w', closefd=False)\nprint('a', file=other)",
    "import os\nif not os.fork():\n    class A:\n        def __del__(self): print('in the child')\n    a = A()\nelse: os.wait()",
    "open('helper.py', 'w').write('import io\\nlog = io.BufferedWriter(io.FileIO(\"out\", \"w\"))')\nimport helper\nhelper.log.write(b'data')",
];
const WITH_C: &str = "import ctypes
c = ctypes.CDLL(None)
c.fopen.restype = ctypes.c_void_p
c.fputs(b'data', ctypes.c_void_p(c.fopen(b'out', b'w')))";

fn a_program_ends_as_it_does_under_python(engine: Engine) {
    let pool = Pool::new(policy(engine, "limits.processes = 2")).unwrap();
    for code in PROGRAMS.into_iter().chain([WITH_C]) {
        let host = folder(&[]);
        let plain = Command::new(&*PYTHON).args(["-Bc", code]).current_dir(&host).output().unwrap();
        let written = std::fs::read(host.path().join("out")).ok();
        assert!(
            plain.stderr.is_empty() && (!plain.stdout.is_empty() || written.iter().flatten().count() > 0),
            "plain Python shows nothing to compare with: {code}"
        );
        let outcome = pool.cell().unwrap().run_to_exit(code).unwrap();
        let file = outcome.files.iter().find(|file| file.path == "out").map(|file| file.content.clone());
        assert_eq!((printed(outcome).as_str(), file), (text(&plain.stdout), written), "{code}");
    }
}

fn a_file_that_is_left_open_is_written_whoever_holds_it(engine: Engine) {
    let code = "import gzip, io, json
json.kept = io.BufferedWriter(gzip.GzipFile('wrapped', 'wb'))
json.kept.write(b'data')
class Log: file = gzip.open('text', 'wt')
Log.file.write('data')";
    let outcome = patient(engine, "").run_to_exit(code).unwrap();
    let files: BTreeMap<_, _> =
        outcome.files.iter().map(|file| (file.path.as_str(), &file.content)).collect();
    for name in ["wrapped", "text"] {
        let mut reader = patient(engine, "");
        reader.put_file(name, files[name]).unwrap();
        passes(&mut reader, &format!("import gzip; assert gzip.open('{name}').read() == b'data'"));
    }
}

fn hooks_run_at_the_end(engine: Engine) {
    let code = "import atexit, sys\natexit.register(print, 'last'); atexit.register(sys.exit)
sys.excepthook = lambda kind, error, entry: print(kind.__name__, entry.tb_lineno)\n1 / 0";
    let outcome = patient(engine, "").run_to_exit(code).unwrap();
    assert_eq!((text(&outcome.stdout), outcome.exit_code), ("ZeroDivisionError 4\nlast\n", 1));
    assert_eq!(
        outcome.error.map(|error| (error.type_name, error.traceback)),
        Some(("ZeroDivisionError".into(), "".into()))
    );
    let code = "import sys\nsys.excepthook = lambda *_: sys.exit(7)\n1 / 0";
    assert_eq!(patient(engine, "").run_to_exit(code).unwrap().exit_code, 7);
}

fn a_finaliser_can_pass_a_limit_or_exit(engine: Engine) {
    let ending = |last: &str, then: &str| {
        let code = format!("import os\nclass A:\n    def __del__(self):\n        {last}\na = A()\n{then}");
        let outcome = cell(engine, "limits.cpu = '1s'").run_to_exit(code).unwrap();
        (outcome.status, outcome.exit_code, outcome.value.as_i64())
    };
    assert_eq!(ending("pass", "7"), (Status::Ok, 0, Some(7)));
    assert_eq!(ending("pass", "exit(3)"), (Status::Error, 3, None));
    assert_eq!(ending("os._exit(4)", "7"), (Status::Error, 4, None));
    assert_eq!(ending("while True: pass", "7"), (Status::Limit, 124, None));
}

fn a_file_that_cannot_be_completed_is_an_error(engine: Engine) {
    let host = folder(&[]);
    let policy = builder(engine).grant(Grant::write(host.path()).at("/out")).build().unwrap();
    // The kernel then refuses the write just as it does on a full disk.
    let code = "import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (2, 2))
log = open('/out/log', 'w'); log.write('data')";
    let mut lasting = Cell::new(policy.clone()).unwrap();
    for outcome in [Cell::new(policy).unwrap().run_to_exit(code).unwrap(), lasting.run(code).unwrap()] {
        let message = outcome.error.unwrap().message;
        assert!(
            outcome.status != Status::Ok && message.contains("left open") && message.contains("/out/log")
        );
    }
    assert_eq!(printed(lasting.run("print('goes on')").unwrap()), "goes on\n");
}

fn a_child_that_is_not_waited_for_can_finish(engine: Engine) {
    let start = "import os, subprocess
child = subprocess.Popen(['sh', '-c', 'cat; echo late; echo kept >file'], stdin=subprocess.PIPE)
child.stdin.write(b'read '); child.stdin.flush()";
    for ending in ["", "os._exit(0)"] {
        let outcome = patient(engine, TOOLS).run_to_exit(format!("{start}\n{ending}")).unwrap();
        assert_eq!((outcome.files.len(), outcome.refused.len()), (1, 0));
        assert_eq!(printed(outcome), "read late\n");
    }
    let outcome =
        patient(engine, TOOLS).run_to_exit("import subprocess; subprocess.Popen(['sleep', '100'])").unwrap();
    assert!(outcome.status == Status::Ok && outcome.refused[0].why.contains("did not wait"), "{outcome:?}");
}
