/* A qemu plugin that prints the instructions run so far whenever the program closes file 999.
 * Debian ships no header for plugins, so the four functions used are declared here. */
#include <inttypes.h>
#include <stdio.h>

typedef void on_block(uint64_t id, void *block);
typedef void on_run(unsigned cpu, void *data);
typedef void on_call(uint64_t id, unsigned cpu, int64_t number, uint64_t first);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, on_block *callback);
void qemu_plugin_register_vcpu_tb_exec_cb(void *block, on_run *callback, int flags, void *data);
void qemu_plugin_register_vcpu_syscall_cb(uint64_t id, on_call *callback);
size_t qemu_plugin_tb_n_insns(const void *block);

int qemu_plugin_version = VERSION;
static uint64_t count;

static void ran(unsigned cpu, void *length) { count += (uintptr_t)length; }

static void translated(uint64_t id, void *block) {
    qemu_plugin_register_vcpu_tb_exec_cb(block, ran, 0, (void *)qemu_plugin_tb_n_insns(block));
}

static void called(uint64_t id, unsigned cpu, int64_t number, uint64_t first) {
    if (first == 999) printf("%" PRIu64 "\n", count), fflush(stdout);
}

int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv) {
    qemu_plugin_register_vcpu_tb_trans_cb(id, translated);
    qemu_plugin_register_vcpu_syscall_cb(id, called);
    return 0;
}
