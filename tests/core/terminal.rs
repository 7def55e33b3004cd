use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::process::{Child, Command};

use nix::poll::{PollFd, PollFlags, poll};
use nix::pty::{Winsize, openpty};
use padded_cell::Engine;

use crate::common::*;

on_both_engines!(
    the_console_edits_lines_and_keeps_state,
    the_console_shows_both_streams_in_order,
    the_console_leaves_as_pythons_prompt_does
);

struct Screen(File, String);

impl Screen {
    /// Reads up to and including `wanted`.
    #[track_caller]
    fn expect(&mut self, wanted: &str) {
        while !self.1.contains(wanted) {
            let mut buffer = [0; 4096];
            let ready = poll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], 60_000u16);
            assert_eq!(ready, Ok(1), "no {wanted:?} in {:?}", self.1);
            let count = self.0.read(&mut buffer).unwrap_or_else(|_| panic!("no {wanted:?} in {:?}", self.1));
            self.1 += &String::from_utf8_lossy(&buffer[..count]);
        }
        self.1 = self.1.split_once(wanted).unwrap().1.into();
    }

    #[track_caller]
    fn enter(&mut self, prompt: &str, keys: &str, echo: &str) {
        self.expect(prompt);
        self.0.write_all(keys.as_bytes()).unwrap();
        self.expect(echo);
    }
}

fn open_console(engine: Engine, folder: &Path, options: &[&str]) -> (Child, Screen) {
    let pty = openpty(&Winsize { ws_row: 24, ws_col: 120, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
    let end = || pty.slave.try_clone().unwrap();
    // Only a controlling terminal turns Ctrl-C into a signal.
    let mut console = Command::new("setsid");
    let plain = command(engine, options);
    console.args(["--ctty", "--wait"]).arg(plain.get_program()).args(plain.get_args());
    console.current_dir(folder).env("TERM", "xterm").stdin(end()).stdout(end()).stderr(end());
    (console.spawn().unwrap(), Screen(pty.master.into(), String::new()))
}

fn the_console_shows_both_streams_in_order(engine: Engine) {
    let host = folder(&[]);
    let (mut child, mut screen) = open_console(engine, host.path(), &[]);
    let line = "import os; _ = [os.write(1 + n % 2, b'%d,' % n) for n in range(99)]; print('end' * 2)\r";
    screen.enter(">>> ", line, &((0..99).map(|n| format!("{n},")).collect::<String>() + "endend"));
    screen.enter(">>> ", "\x04", "");
    assert!(child.wait().unwrap().success());
}

fn the_console_leaves_as_pythons_prompt_does(engine: Engine) {
    let quietly = ["\x04", "exit()\r", "quit()\r", "sys.exit(0)\r", "sys.exit(256)\r"].map(|keys| (keys, 0));
    for (keys, status) in quietly.into_iter().chain([("sys.exit(3)\r", 3), ("sys.exit('why')\r", 1)]) {
        let host = folder(&[]);
        let (mut child, mut screen) = open_console(engine, host.path(), &["--out", "."]);
        screen.enter(">>> ", "import atexit, sys; file = open('last', 'w')\r", "\n");
        screen.enter(">>> ", "_ = atexit.register(lambda: print('bye' * 2) or file.write('words'))\r", "\n");
        screen.enter(">>> ", keys, "byebye");
        assert_eq!(child.wait().unwrap().code(), Some(status), "{keys:?}");
        assert_eq!(std::fs::read_to_string(host.path().join("last")).unwrap(), "words");
    }
}

fn the_console_edits_lines_and_keeps_state(engine: Engine) {
    let host = folder(&[("rexec.toml", "limits.cpu = '2s'")]);
    let (mut child, mut screen) = open_console(engine, host.path(), &["--config", "rexec.toml"]);

    screen.enter(">>> ", "def f(n):\r", "\n");
    screen.enter("... ", "\treturn n * 7\r", "\n");
    screen.enter("... ", "\r", "\n");
    // The left arrow goes back inside the brackets, and the up arrow recalls the line.
    screen.enter(">>> ", "f()\x1b[D6\r", "42\r\n");
    screen.enter(">>> ", "\x1b[A + _\r", "84\r\n");
    screen.enter(">>> ", "import os; [os.isatty(fd) for fd in range(3)]\r", "[False, False, False]");
    screen.enter(">>> ", "input('wh' + 'o? ').upper()\r", "who? ");
    screen.enter("", "me\r", "'ME'");
    screen.enter(">>> ", "print('x' * 3, end='')\r", "xxx\r\n");
    screen.enter(">>> ", "for i in range(2): i + 70\r", "\n");
    screen.enter("... ", "\r", "70\r\n71\r\n");
    screen.enter(">>> ", "if i == 0: 'this' * 2\r", "\n");
    screen.enter("... ", "else: 'that' * 2\r", "\n");
    screen.enter("... ", "\r", "'thatthat'");
    // Two in quick succession are each the first for their statement.
    for _ in 0..2 {
        // Python handles a signal that comes just before a sleep only after it.
        let sleep = "import time; print('go' * 2); [time.sleep(1) for _ in range(600)]\r";
        screen.enter(">>> ", sleep, "gogo\r\n");
        screen.enter("", "\x03", "KeyboardInterrupt");
    }
    screen.enter(">>> ", "f(i)\r", "7\r\n");
    screen.enter(">>> ", "while True: pass\r", "\n");
    screen.enter("... ", "\r", "`cpu` limit");
    screen.enter(">>> ", "f(9)\r", "63\r\n");
    screen.enter(">>> ", "input('st' + 'ill? ') * 2\r", "still? ");
    screen.enter("", "on\r", "'onon'");
    screen.enter(">>> ", "exit(5)\r", "");
    assert_eq!(child.wait().unwrap().code(), Some(5));
}
