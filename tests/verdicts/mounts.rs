//! Hosts that only a mount or a namespace can stand in for. `scripts/test-hosts` runs these.

use std::fs::{self, File};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use padded_cell::{Cell, Engine, Grant, Limit, Pool, Status, Template};

use crate::common::*;
use crate::footprint::{descendants, entries, parent};
use crate::hosts::alone_under;
use crate::{assert_ok, assert_passed};

/// Runs the test as PID 1, with mounts that go when it does.
fn in_a_namespace(test: impl FnOnce()) {
    let as_root = if nix::unistd::geteuid().is_root() { "--mount" } else { "--map-root-user" };
    alone_under(&["unshare", as_root, "--pid", "--fork", "--mount-proc"], test);
}

struct Mount(PathBuf);

impl Mount {
    fn new(kind: &str, options: &str, at: &Path) -> Self {
        let arguments = ["--internal-only", "--no-canonicalize", "-t", kind, "-o", options, "test"];
        assert!(Command::new("mount").args(arguments).arg(at).status().unwrap().success());
        Self(at.into())
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        let _ = Command::new("umount").args(["--lazy", "--no-canonicalize"]).arg(&self.0).status();
    }
}

#[test]
#[ignore = "needs the right to mount"]
fn disk_is_exact_on_overlayfs() {
    in_a_namespace(|| {
        let temporary = std::env::temp_dir();
        let _layers = Mount::new("tmpfs", "size=64m", &temporary);
        let [lower, upper, work] =
            ["lower", "upper", "work"].map(|name| temporary.join(name).display().to_string());
        [&lower, &upper, &work].into_iter().for_each(|layer| fs::create_dir(layer).unwrap());
        let options = format!("lowerdir={lower},upperdir={upper},workdir={work}");
        let _overlay = Mount::new("overlay", &options, &temporary);
        [Engine::CPython, Engine::RustPython].into_iter().for_each(crate::disk::only_what_is_held_counts);
    });
}

#[test]
#[ignore = "needs the right to mount"]
fn a_lasting_cell_hears_of_a_write_to_a_full_disk() {
    in_a_namespace(|| {
        let _disk = Mount::new("tmpfs", "size=8m", &std::env::temp_dir());
        let filler = std::env::temp_dir().join("filler");
        for engine in [Engine::CPython, Engine::RustPython] {
            let mut cell = cell(engine, "");
            passes(
                &mut cell,
                "import os; held = open('held', 'w'); open('large', 'w').write('x' * (1 << 20))",
            );
            fs::write(&filler, vec![0; 8 << 20]).unwrap_err();
            assert_ok(&cell.run("1 + 1").unwrap(), "no file is touched");
            for code in ["open('new', 'w').write('hello')", "held.write('hello'); del held"] {
                let outcome = cell.run(code).unwrap();
                assert_eq!(outcome.status, Status::Error, "{code}");
                assert!(outcome.error.unwrap().traceback.contains("the host's disk is full, in TMPDIR"));
            }
            assert!(raised(cell.r_exec("open('new', 'w').write('hello')")).is_a("OSError"));
            assert_ok(&cell.run("os.remove('new')").unwrap(), "a file is removed");
            passes(&mut cell, "os.remove('large'); open('new', 'w').write('hello')");
            assert_eq!(cell.read_file("new").unwrap(), b"hello");
            fs::remove_file(&filler).unwrap();
        }
    });
}

#[test]
#[ignore = "needs the right to mount"]
fn a_grant_that_does_not_answer_holds_up_only_its_caller() {
    in_a_namespace(|| {
        let host = folder(&[("slow/hidden", "")]);
        let policy = builder(Engine::CPython).grant(Grant::read(&host).at("/data")).build().unwrap();
        let template = Template::new(policy).unwrap();
        let (mut caller, mut sibling) = (template.cell().unwrap(), template.cell().unwrap());
        caller.lower_limits(caller.limits().lowered(&serde_json::json!({"wall": "1s"})).unwrap()).unwrap();
        // Nobody serves this file system, so every request waits until the device is closed.
        let device = File::options().read(true).write(true).open("/dev/fuse").unwrap();
        fcntl(&device, FcntlArg::F_SETFD(FdFlag::empty())).unwrap();
        let options = format!("fd={},rootmode=40000,user_id=0,group_id=0", device.as_raw_fd());
        let _slow = Mount::new("fuse", &options, &host.path().join("slow"));
        let others = thread::spawn(move || {
            let code = "import os; os.path.exists('/data/slow/x')";
            assert_passed(&caller.run(code).unwrap(), Limit::Wall, code);
            drop(caller);
            assert_ok(&sibling.run("import decimal").unwrap(), "a sibling");
            assert_ok(&template.cell().unwrap().run("import decimal").unwrap(), "a new cell");
        });
        let waited = thread::spawn(move || {
            eventually("the others are served", || others.is_finished());
            others.join().unwrap();
        });
        let waited = waited.join();
        drop(device);
        waited.unwrap();
        eventually("the request lets go of the scratch folder", || entries(std::env::temp_dir()).len() == 1);
    });
}

#[test]
#[ignore = "needs the right to mount"]
fn a_host_that_is_pid_1_is_left_no_zombies() {
    in_a_namespace(|| {
        assert_eq!(std::process::id(), 1);
        let pool = Pool::with_size(policy(Engine::CPython, "limits.processes = 2"), 4, 8).unwrap();
        for _ in 0..3 {
            let mut cell = pool.cell().unwrap();
            passes(&mut cell, "import os, time; os.fork() or time.sleep(200)");
            kill(Pid::from_raw(parent(cell.id()).unwrap() as i32), Signal::SIGKILL).unwrap();
            eventually("the host inherits the cell", || parent(cell.id()) == Some(1));
        }
        drop(pool);
        assert_eq!(descendants(1), [] as [u32; 0]);
    });
}

#[test]
#[ignore = "needs the right to mount"]
fn what_is_mounted_beneath_sys_is_hidden() {
    in_a_namespace(|| {
        let _mount = Mount::new("tmpfs", "size=1m", Path::new("/sys/fs"));
        write(Path::new("/sys/fs/canary"), "text");
        let policy = builder(Engine::CPython).grant(Grant::read("/").at("/host")).build().unwrap();
        let code =
            "import os; assert os.path.exists('/host/usr') and not os.path.exists('/host/sys/fs/canary')";
        passes(&mut Cell::new(policy).unwrap(), code);
    });
}

#[test]
#[ignore = "needs the right to mount"]
fn a_zipped_extension_names_a_noexec_folder() {
    in_a_namespace(|| {
        let _mount = Mount::new("tmpfs", "noexec", &std::env::temp_dir());
        let mut plain = cell(Engine::CPython, "");
        let extensions =
            plain.r_eval("[p for p in __import__('sys').path if 'lib-dynload' in p][0]").unwrap();
        let is_small = |path: &PathBuf| path.to_string_lossy().contains("/_lsprof.");
        let extension = entries(extensions.as_str().unwrap()).into_iter().find(is_small).unwrap();
        let host = folder(&[]);
        let mut archive = zip::ZipWriter::new(File::create(host.path().join("lib.zip")).unwrap());
        let options = zip::write::SimpleFileOptions::default();
        archive.start_file("package/__init__.py", options).unwrap();
        archive.start_file("package/_lsprof.so", options).unwrap();
        archive.write_all(&fs::read(extension).unwrap()).unwrap();
        archive.finish().unwrap();
        let policy = builder(Engine::CPython).ok_path([host.path().join("lib.zip")]).build().unwrap();
        let error = raised(Cell::new(policy).unwrap().r_exec("import package._lsprof"));
        assert!(error.message.contains("noexec") && error.message.contains("TMPDIR"), "{error:?}");
        let report = command(Engine::CPython, &["doctor"]).output().unwrap().stdout;
        assert!(text(&report).contains("note  TMPDIR is mounted `noexec`"), "{}", text(&report));
    });
}
