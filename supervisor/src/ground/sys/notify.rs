//! seccomp notification: installing the filter, handing its listener over, and answering calls.

use std::io::IoSliceMut;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};

use nix::errno::Errno;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use nix::unistd::Pid;
use seccompiler::sock_filter;

use super::own;

const RECV: u64 = 0xc050_2100;
const SEND: u64 = 0xc018_2101;
const ID_VALID: u64 = 0x4008_2102;
const ADDFD: u64 = 0x4018_2103;
const SET_FLAGS: u64 = 0x4008_2104;
const SYNC_WAKE_UP: usize = 1;

fn set_filter(filter: &[sock_filter], flags: libc::c_ulong) -> libc::c_long {
    let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_ptr().cast_mut().cast() };
    // SAFETY: `program` points at `len` instructions.
    unsafe { libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &program) }
}

/// Installs a filter that notifies nobody. Safe between fork and exec.
pub(crate) fn install_plain_filter(filter: &[sock_filter]) -> nix::Result<()> {
    Errno::result(set_filter(filter, 0)).map(drop)
}

/// Installs the filter on this thread and returns its listener. Safe between fork and exec.
pub(crate) fn install_filter(filter: &[sock_filter]) -> nix::Result<OwnedFd> {
    // SAFETY: with NEW_LISTENER the result is a new descriptor.
    let install = |flags| unsafe { own(set_filter(filter, flags)) };
    // From Linux 5.19 a signal need not restart a call that the supervisor has already acted on.
    match install(libc::SECCOMP_FILTER_FLAG_NEW_LISTENER | libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV) {
        Err(Errno::EINVAL) => install(libc::SECCOMP_FILTER_FLAG_NEW_LISTENER),
        installed => installed,
    }
}

/// Sends one descriptor without allocating, which nix's `sendmsg` does. Safe between fork and exec.
pub(crate) fn send_descriptor(socket: BorrowedFd<'_>, fd: BorrowedFd<'_>) -> nix::Result<()> {
    #[repr(C)]
    struct Rights {
        header: libc::cmsghdr,
        fd: RawFd,
    }
    // SAFETY: both are C structs of integers and pointers, for which zero is valid.
    let (mut rights, mut message): (Rights, libc::msghdr) = unsafe { std::mem::zeroed() };
    rights.header.cmsg_len = (size_of::<libc::cmsghdr>() + size_of::<RawFd>()) as _;
    rights.header.cmsg_level = libc::SOL_SOCKET;
    rights.header.cmsg_type = libc::SCM_RIGHTS;
    rights.fd = fd.as_raw_fd();
    let mut byte = 0u8;
    let mut data = libc::iovec { iov_base: (&raw mut byte).cast(), iov_len: 1 };
    message.msg_iov = &raw mut data;
    message.msg_iovlen = 1;
    message.msg_control = (&raw mut rights).cast();
    message.msg_controllen = size_of::<Rights>() as _;
    // SAFETY: everything that `message` points at lives until the call returns.
    Errno::result(unsafe { libc::sendmsg(socket.as_raw_fd(), &message, libc::MSG_NOSIGNAL) }).map(drop)
}

/// Receives what [`send_descriptor`] sent, or `None` if the peer closed first.
pub(crate) fn receive_descriptor(socket: BorrowedFd<'_>) -> nix::Result<Option<OwnedFd>> {
    let (mut byte, mut space) = ([0], nix::cmsg_space!(RawFd));
    let mut data = [IoSliceMut::new(&mut byte)];
    let message = recvmsg::<()>(socket.as_raw_fd(), &mut data, Some(&mut space), MsgFlags::MSG_CMSG_CLOEXEC)?;
    // A full descriptor table shows as a truncated message.
    match message.cmsgs().map_err(|_| Errno::EMFILE)?.next() {
        Some(ControlMessageOwned::ScmRights(fds)) if fds.len() == 1 => {
            // SAFETY: the kernel has just installed this descriptor for us.
            unsafe { own(fds[0].into()) }.map(Some)
        }
        _ => Ok(None),
    }
}

/// A system call that waits for the supervisor's answer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Notification {
    id: u64,
    pub thread: Pid,
    pub number: i32,
    pub args: [u64; 6],
}

#[derive(Debug)]
pub(crate) struct Listener(OwnedFd);

impl Listener {
    pub fn new(fd: OwnedFd) -> Self {
        // Linux 6.6 can hand the processor straight from caller to supervisor and back; before, this fails.
        // SAFETY: the argument is an integer.
        unsafe { libc::ioctl(fd.as_raw_fd(), SET_FLAGS as _, SYNC_WAKE_UP) };
        Self(fd)
    }

    /// # Safety
    /// `T` is the struct that `request` takes.
    unsafe fn ioctl<T>(&self, request: u64, argument: &mut T) -> nix::Result<i32> {
        loop {
            // SAFETY: the caller's condition.
            match Errno::result(unsafe { libc::ioctl(self.0.as_raw_fd(), request as _, argument as *mut T) })
            {
                Err(Errno::EINTR) => {}
                result => return result,
            }
        }
    }

    pub fn receive(&self) -> nix::Result<Notification> {
        let data = libc::seccomp_data { nr: 0, arch: 0, instruction_pointer: 0, args: [0; 6] };
        let mut raw = libc::seccomp_notif { id: 0, pid: 0, flags: 0, data };
        // SAFETY: RECV takes a zeroed `seccomp_notif`.
        unsafe { self.ioctl(RECV, &mut raw) }?;
        let thread = Pid::from_raw(raw.pid as i32);
        Ok(Notification { id: raw.id, thread, number: raw.data.nr, args: raw.data.args })
    }

    /// Whether the caller still waits, and so whether its thread id still means that caller.
    pub fn is_waiting(&self, call: &Notification) -> bool {
        // SAFETY: ID_VALID takes a `u64`.
        unsafe { self.ioctl(ID_VALID, &mut { call.id }) }.is_ok()
    }

    fn send(&self, call: &Notification, val: i64, error: i32, flags: u32) {
        // It fails only if the caller has gone.
        // SAFETY: SEND takes a `seccomp_notif_resp`.
        let _ = unsafe { self.ioctl(SEND, &mut libc::seccomp_notif_resp { id: call.id, val, error, flags }) };
    }

    pub fn answer(&self, call: &Notification, result: nix::Result<i64>) {
        match result {
            Ok(value) => self.send(call, value, 0, 0),
            Err(errno) => self.send(call, 0, -(errno as i32), 0),
        }
    }

    /// Lets the kernel run the call. Sound only for a decision made on registers, never on memory.
    pub fn proceed(&self, call: &Notification) {
        self.send(call, 0, 0, libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32);
    }

    fn add_with(
        &self,
        call: &Notification,
        fd: BorrowedFd<'_>,
        flags: u64,
        at: RawFd,
        cloexec: bool,
    ) -> nix::Result<i32> {
        let mut request = libc::seccomp_notif_addfd {
            id: call.id,
            flags: flags as u32,
            srcfd: fd.as_raw_fd() as u32,
            newfd: at as u32,
            newfd_flags: if cloexec { libc::O_CLOEXEC as u32 } else { 0 },
        };
        // SAFETY: ADDFD takes a `seccomp_notif_addfd`.
        unsafe { self.ioctl(ADDFD, &mut request) }
    }

    /// Puts a copy of `fd` in the waiting caller, and gives its number there.
    pub fn add(&self, call: &Notification, fd: BorrowedFd<'_>, cloexec: bool) -> nix::Result<i64> {
        // SECCOMP_ADDFD_FLAG_SEND would save a step, but a signal to the host in mid-call makes it return 0.
        self.add_with(call, fd, 0, 0, cloexec).map(i64::from)
    }

    /// Puts a copy of `fd` at a given number in the waiting caller.
    pub fn place(
        &self,
        call: &Notification,
        fd: BorrowedFd<'_>,
        at: RawFd,
        cloexec: bool,
    ) -> nix::Result<()> {
        self.add_with(call, fd, libc::SECCOMP_ADDFD_FLAG_SETFD, at, cloexec).map(drop)
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
