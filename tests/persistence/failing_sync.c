/* Preloaded into a server, this makes fdatasync fail while its folder has a file "sync-fails". */

#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

int fdatasync(int descriptor) {
    if (access("sync-fails", F_OK) == 0) {
        errno = EIO;
        return -1;
    }
    return (int)syscall(SYS_fdatasync, descriptor);
}
