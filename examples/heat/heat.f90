! The heat equation u_t = nu u_xx on [0, 1], with u = 0 at both ends and u = sin(pi x) at first.
! Its exact solution is exp(-nu pi^2 t) sin(pi x).
!
! The program reads input.nml, appends to series.csv, and ends by writing final.dat. It writes
! restart.bin with each row of the series, and before it stops on SIGTERM. If it finds that file, it
! goes on from there.
module stopping
  use iso_c_binding
  implicit none
  logical, volatile :: told_to_stop = .false.
  interface
    type(c_funptr) function set_handler(number, handler) bind(c, name="signal")
      import
      integer(c_int), value :: number
      type(c_funptr), value :: handler
    end function
  end interface
contains
  subroutine note_signal(number) bind(c)
    integer(c_int), value :: number
    told_to_stop = .true.
  end subroutine
end module

program heat
  use mpi
  use stopping
  implicit none
  integer, parameter :: sigterm = 15, world = mpi_comm_world, real8 = mpi_double_precision
  real(8), parameter :: pi = acos(-1d0)

  integer :: n = 64, rows = 50  ! The number of cells, and of rows in the series after the first.
  real(8) :: nu = 0.1d0, t_end = 0.5d0
  namelist /settings/ n, rows, nu, t_end

  integer :: rank, ranks, left, right, m, row, unit, error, i
  integer(8) :: step, steps_a_row
  real(8) :: dt
  real(8), allocatable :: u(:), whole(:), x(:), series(:)
  logical :: has_restart, must_stop
  type(c_funptr) :: earlier_handler

  call mpi_init(error)
  call mpi_comm_rank(world, rank, error)
  call mpi_comm_size(world, ranks, error)
  earlier_handler = set_handler(sigterm, c_funloc(note_signal))

  open (newunit=unit, file="input.nml", status="old", action="read")
  read (unit, settings)
  close (unit)
  if (mod(n, ranks) /= 0) error stop "n should be a multiple of the number of ranks"

  m = n/ranks
  left = merge(rank - 1, mpi_proc_null, rank > 0)
  right = merge(rank + 1, mpi_proc_null, rank < ranks - 1)
  steps_a_row = ceiling(t_end/rows*nu*n**2/0.4d0, 8)  ! Longer steps would be unstable.
  dt = t_end/rows/steps_a_row
  x = [((i - 0.5d0)/n, i=1, n)]
  whole = sin(pi*x)
  step = 0
  allocate (u(0:m + 1), series(0:rows), source=0d0)
  series(0) = sum(whole**2)/n

  inquire (file="restart.bin", exist=has_restart)
  if (has_restart) then
    open (newunit=unit, file="restart.bin", form="unformatted", action="read")
    read (unit) step, whole, series
    close (unit)
  end if
  u(1:m) = whole(rank*m + 1:rank*m + m)
  call mpi_barrier(world, error)

  if (rank == 0) then  ! The series must end where the restart file does.
    open (newunit=unit, file="series.csv", status="replace")
    write (unit, "(a)") "t,energy"
    close (unit)
    do row = 0, int(step/steps_a_row)
      call append_row(row)
    end do
  end if

  do while (step < rows*steps_a_row)
    call advance()
    step = step + 1
    must_stop = .false.
    if (mod(step, 1000_8) == 0) then
      call mpi_allreduce(told_to_stop, must_stop, 1, mpi_logical, mpi_lor, world, error)
    end if
    if (mod(step, steps_a_row) == 0 .or. must_stop) call save_state()
    if (must_stop) exit
  end do

  if (rank == 0 .and. step == rows*steps_a_row) then
    open (newunit=unit, file="final.dat", status="replace")
    write (unit, "(a)") "# x u"
    write (unit, "(2es25.16)") (x(i), whole(i), i=1, n)
    close (unit)
    print "(a, es24.16)", "largest error =", maxval(abs(whole - exp(-nu*pi**2*t_end)*sin(pi*x)))
  end if
  call mpi_finalize(error)

contains

  subroutine advance()
    call mpi_sendrecv(u(m), 1, real8, right, 0, u(0), 1, real8, left, 0, &
                      world, mpi_status_ignore, error)
    call mpi_sendrecv(u(1), 1, real8, left, 0, u(m + 1), 1, real8, right, 0, &
                      world, mpi_status_ignore, error)
    if (rank == 0) u(0) = -u(1)
    if (rank == ranks - 1) u(m + 1) = -u(m)
    u(1:m) = u(1:m) + nu*dt*n**2*(u(0:m - 1) - 2*u(1:m) + u(2:m + 1))
  end subroutine

  subroutine save_state()
    call mpi_gather(u(1), m, real8, whole, m, real8, 0, world, error)
    if (rank /= 0) return
    if (mod(step, steps_a_row) == 0) then
      series(step/steps_a_row) = sum(whole**2)/n
      call append_row(int(step/steps_a_row))
    end if
    open (newunit=unit, file="restart.bin", form="unformatted", status="replace")
    write (unit) step, whole, series
    close (unit)
  end subroutine

  subroutine append_row(number)
    integer, intent(in) :: number
    open (newunit=unit, file="series.csv", position="append")
    write (unit, "(g0, ',', g0)") t_end*number/rows, series(number)
    close (unit)
  end subroutine
end program
