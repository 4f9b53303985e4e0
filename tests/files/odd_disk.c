/* Preloaded into a server, this gives it the habits of a network file system: a folder cannot be
 * synced, and a file can be locked only if it is open for writing. Files in the server's folder
 * switch on more:
 *
 *   sync-stalls   fdatasync makes the file "sync-stalled", and waits until the switch is gone
 *   lock-fails    flock gives EIO
 *   no-locks      flock gives ENOLCK
 */

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static int is_on(const char *name) { return access(name, F_OK) == 0; }

static int is_folder(int descriptor) {
    struct stat status;
    return fstat(descriptor, &status) == 0 && S_ISDIR(status.st_mode);
}

static int fail(int error) {
    errno = error;
    return -1;
}

int fsync(int descriptor) {
    return is_folder(descriptor) ? fail(EINVAL) : (int)syscall(SYS_fsync, descriptor);
}

int fdatasync(int descriptor) {
    if (is_on("sync-stalls")) close(creat("sync-stalled", 0600));
    while (is_on("sync-stalls")) usleep(2000);
    return (int)syscall(SYS_fdatasync, descriptor);
}

int flock(int descriptor, int operation) {
    if (is_on("lock-fails")) return fail(EIO);
    if (is_on("no-locks")) return fail(ENOLCK);
    if ((fcntl(descriptor, F_GETFL) & O_ACCMODE) == O_RDONLY) return fail(EBADF);
    return (int)syscall(SYS_flock, descriptor, operation);
}
